"""The output files of `sca-plate cell`."""

from collections.abc import Mapping, Sequence

from sca_plate import FAILURE_MODES, Coupon, Envelope
from sca_plate.toolkit import RESULTANTS, STRAINS

from ..results.cell import CellResults
from .csv_json import SUMMARY, csv_bytes, json_text
from .folder import OutputFolder
from .messages import Messages
from .run_folder import picture
from .vtk import cell_vtr, cell_vtu

_GRID, _SOLID, _PICTURE, _PATH = "cell.vtr", "cell.vtu", "cell.png", "path.csv"
_ENVELOPES, _COUPONS, _CURVES = "envelopes.png", "coupons.png", "coupons.csv"
CELL_FILES = (
    SUMMARY,
    _GRID,
    _SOLID,
    _PICTURE,
    _PATH,
    _ENVELOPES,
    _COUPONS,
    _CURVES,
    "cell_layer_*.vtr",
    "envelope_[NMQ]*_[NMQ]*.csv",
)


def write_cell(
    folder: OutputFolder, results: CellResults, envelopes: Sequence[Envelope], messages: Messages
) -> None:
    """Replace the files of an earlier cell job. The summary is written last."""
    folder.clear()
    folder.write(_GRID, cell_vtr(results.cell, results.fields))
    folder.write(_SOLID, cell_vtu(results.cell, results.fields))
    for number, layer in results.layers.items():
        folder.write(f"cell_layer_{number}.vtr", cell_vtr(layer.cell, layer.fields))
    folder.write(_PICTURE, picture(results))
    if "time" in results.summary:
        columns = {"increment": range(1, len(results.time) + 1), "time": results.time}
        for names, values in ((STRAINS, results.strain), (RESULTANTS, results.resultants)):
            columns |= dict(zip(names, values.T, strict=False))
        folder.write(_PATH, csv_bytes(columns))
    if envelopes:
        _write_envelopes(folder, envelopes, results.section.material_names)
    if results.coupons:
        _write_coupons(folder, results.coupons)
    messages.write_to(results.summary)
    folder.write(SUMMARY, json_text(results.summary).encode())


def _write_coupons(folder: OutputFolder, coupons: Mapping[str, Coupon]) -> None:
    from ..results.pictures.cell import coupon_figure
    from ..results.pictures.figures import png_bytes

    rows = [(name, *point) for name, each in coupons.items() for point in each.curve.tolist()]
    columns = zip(("test", "strain", "stress"), zip(*rows, strict=True), strict=True)
    folder.write(_CURVES, csv_bytes(dict(columns)))
    folder.write(_COUPONS, png_bytes(coupon_figure(coupons)))


def _write_envelopes(
    folder: OutputFolder, envelopes: Sequence[Envelope], materials: Sequence[str]
) -> None:
    from ..results.pictures.cell import FIBRE_MODES, envelope_figure
    from ..results.pictures.figures import png_bytes

    for envelope in envelopes:
        columns = dict(zip(envelope.names, envelope.resultants.T, strict=True))
        columns["material"] = [materials[index] for index in envelope.materials]
        columns["mode"] = [FAILURE_MODES[index] for index in envelope.modes]
        if envelope.fibre_resultants is not None and envelope.fibres_break is not None:
            names = (f"fibre_{name}" for name in envelope.names)
            columns |= zip(names, envelope.fibre_resultants.T, strict=True)
            columns["fibre_mode"] = [FIBRE_MODES[x] for x in envelope.fibres_break.tolist()]
        folder.write(f"envelope_{'_'.join(envelope.names)}.csv", csv_bytes(columns))
    folder.write(_ENVELOPES, png_bytes(envelope_figure(envelopes, materials)))
