"""Exporting a run as XDMF. meshio's writer would put its data in the working directory."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import h5py
import numpy as np
from numpy.typing import NDArray

from ..results.frames import Frame, frames, mode_frames, step_modes
from ..results.plate import Results
from .folder import output_folder
from .hdf5 import as_results
from .vtk import component_names, xml_bytes

_INDEX, _DATA = "plate.xdmf", "plate_xdmf.h5"
_QUAD, _TRIANGLE = 5, 4  # XDMF's numbers for these cell types.


def export_xdmf(results: Results | str | Path, out: str | Path) -> Path:
    """Write a run's increments or modes as `plate.xdmf`, with its data in `plate_xdmf.h5`.

    The modes of a second step go to `modes_2.xdmf`, and so on.

    Args:
        results: The results, their `results.h5`, or the folder that holds it.
        out: The folder to write to.

    Returns:
        The path of `plate.xdmf`.

    Raises:
        InputError: If the results cannot be read, or the files cannot be written.
    """
    results = as_results(results)
    mesh = results.mesh
    tagged = ((mesh.quads, _QUAD), (mesh.triangles, _TRIANGLE))
    image = io.BytesIO()
    with h5py.File(image, "w") as data:
        data["points"] = mesh.points_in_space
        cells = [np.insert(nodes, 0, tag, axis=1).ravel() for nodes, tag in tagged]
        data["cells"] = np.concatenate(cells)
        indexes = {_INDEX: _series(data, frames(results), "", mesh.element_count)}
        for stem, step in step_modes(results):
            indexes[f"{stem}.xdmf"] = _series(data, mode_frames(step), stem, mesh.element_count)
    with output_folder(out, (_INDEX, "modes_[0-9]*.xdmf", _DATA)) as folder:
        folder.clear()
        data_file = folder.write(_DATA, image.getbuffer())
        files = [folder.write(name, _text(root, data_file)) for name, root in indexes.items()]
    return files[0]


def _series(data: h5py.File, frames: Iterable[Frame], group: str, element_count: int) -> Element:
    root = Element("Xdmf", {"xmlns:xi": "http://www.w3.org/2001/XInclude"}, Version="3.0")
    domain = SubElement(root, "Domain")
    series = SubElement(domain, "Grid", GridType="Collection", CollectionType="Temporal")
    for number, frame in enumerate(frames, 1):
        grid = SubElement(series, "Grid", Name="plate", GridType="Uniform")
        _add_scalars(grid, frame, f"/1/1/1/{number}")
        _add_frame(grid, data.require_group(f"{group}/{frame.number}"), frame, element_count)
    return root


def _text(root: Element, data_file: Path) -> bytes:
    for item in root.iterfind(".//DataItem[@Format='HDF']"):
        item.text = f"{data_file.name}:{item.text}"
    return xml_bytes(root)


def _add_scalars(grid: Element, frame: Frame, xpointer: str) -> None:
    """Add ParaView's field data as the first child of `grid`, which `xpointer` locates.

    meshio refuses a grid with such attributes of its own, so they are included by reference.
    """
    holder = SubElement(grid, "Information", Name="field data", Value="")
    for number, (name, value) in enumerate(frame.scalars.items(), 1):
        own = SubElement(holder, "Attribute", Name=name, AttributeType="Scalar", Center="Grid")
        item = SubElement(own, "DataItem", Dimensions="1", DataType="Float", Precision="8")
        item.set("Format", "XML")
        item.text = repr(float(value))
        SubElement(grid, "xi:include", xpointer=f"element({xpointer}/1/{number})")


def _add_frame(grid: Element, group: h5py.Group, frame: Frame, element_count: int) -> None:
    data = group.file
    SubElement(grid, "Time", Value=repr(float(frame.time)))
    _refer(SubElement(grid, "Geometry", GeometryType="XYZ"), data["points"])
    topology = SubElement(
        grid, "Topology", TopologyType="Mixed", NumberOfElements=str(element_count)
    )
    _refer(topology, data["cells"])
    elemental_names = _split(frame.elemental)
    for centre, fields in (("Node", frame.nodal), ("Cell", frame.elemental)):
        for name, values in _split(fields).items():
            kind = "Vector" if values.ndim == 2 else "Scalar"
            attribute = SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre)
            path = f"{'nodal/' * (centre == 'Node' and name in elemental_names)}{name}"
            _refer(attribute, group.create_dataset(path, data=values))


def _split(fields: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Split fields with named components into scalars, since XDMF cannot name components."""
    whole = {name: values for name, values in fields.items() if not component_names(name, values)}
    return whole | {
        f"{name}_{component}": values[:, index]
        for name, values in fields.items()
        for index, component in enumerate(component_names(name, values))
    }


def _refer(parent: Element, dataset: h5py.Dataset) -> None:
    SubElement(
        parent,
        "DataItem",
        Dimensions=" ".join(map(str, dataset.shape)),
        DataType="Float" if dataset.dtype.kind == "f" else "Int",
        Precision=str(dataset.dtype.itemsize),
        Format="HDF",
    ).text = dataset.name
