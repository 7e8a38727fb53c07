"""The cell at one point of a plate, rebuilt by replaying that point's strain history."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate import Cell, replay
from sca_plate.toolkit import InputError, Number, Spec, Whole, under

from ..fem.bases import PlateBasis
from ..fem.elements.interpolation import interpolation
from ..io.folder import output_folder
from ..io.hdf5 import as_results
from ..io.plate_results import Results, point_history
from ..io.vtk import cell_vtr


@dataclass(frozen=True, eq=False, repr=False)
class PointView:
    """The 3-D cell of one Gauss point at one increment, from `inspect_point`."""

    point: int
    """The index of the Gauss point in `Results.points`."""
    position: tuple[float, float]
    """The x and y of the Gauss point, as lengths."""
    increment: int
    """The increment's number, counted from 1."""
    cell: Cell
    """The grid of `fields`, nx by ny by nz, as in `LocalFields.cell`."""
    fields: dict[str, NDArray[Any]]
    """(nx, ny, nz, ...) by name, in the cell's own axes, as in `LocalFields.fields`."""
    file: Path | None
    """The `.vtr` file that was written, or None without `out`."""


class _Inquiry(Spec):
    at: tuple[Number, Number]
    increment: Whole


def inspect_point(
    results: Results | str | Path,
    at: tuple[float, float],
    increment: int | None = None,
    *,
    out: str | Path | None = None,
) -> PointView:
    """Recompute the 3-D cell at one Gauss point of a static run, from its strain history.

    Args:
        results: The results, their `results.h5`, or the folder that holds it.
        at: An x and y on the plate, as lengths. The nearest Gauss point of that element is used.
        increment: Its number, counted from 1, or backwards from -1. None means the last.
        out: A folder in which to write a `.vtr` file for ParaView. With None, nothing is written.

    Raises:
        InputError: If the results are unreadable or lack that increment, or `at` is off the plate.
    """
    inquiry = _Inquiry(at=at, increment=-1 if increment is None else increment)
    results = as_results(results)
    number = _increment_number(inquiry.increment, len(results.increments))
    point = _nearest_point(results, inquiry.at)
    section = results.points.sections[results.points.section_index[point]]
    strains, _, time_steps = point_history(results.increments[:number], np.array([point]))
    local = replay(section, strains, time_steps).local_fields(0)
    file = None
    if out is not None:
        name = f"point_{point}_increment_{number}.vtr"
        with output_folder(out, [name]) as folder:
            folder.write(name, cell_vtr(local.cell, local.fields))
        file = folder.path / name
    x, y = results.points.positions[point].tolist()
    return PointView(point, (x, y), number, local.cell, local.fields, file)


def _increment_number(asked: int, count: int) -> int:
    if count == 0:
        raise InputError("this run has no increments to look into. Use a static analysis.")
    if not 1 <= abs(asked) <= count:
        raise InputError(
            f"the run has no increment {asked}. Choose from 1 to {count}.", "increment"
        )
    return asked if asked > 0 else count + 1 + asked


def _nearest_point(results: Results, at: tuple[float, float]) -> int:
    """Only the element under `at` is searched, since its neighbour may have another section."""
    mesh, points = results.mesh, results.points
    with under("at"):
        nodes, _ = interpolation(PlateBasis(mesh).groups, at)
    table, first = (mesh.quads, 0) if len(nodes) == 4 else (mesh.triangles, len(mesh.quads))
    own = np.flatnonzero(points.elements == first + np.isin(table, nodes).all(axis=1).argmax())
    return int(own[np.hypot(*(points.positions[own] - at).T).argmin()])
