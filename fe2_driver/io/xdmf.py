"""A run's series as XDMF. meshio's writer puts its data in the working directory."""

import io
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import h5py
import numpy as np
from numpy.typing import NDArray

from .folder import output_folder
from .frames import Frame, frames
from .hdf5 import as_results
from .plate_results import Results
from .vtk import component_names, xml_bytes

_INDEX, _DATA = "plate.xdmf", "plate_xdmf.h5"
_QUAD, _TRIANGLE = 5, 4


def export_xdmf(results: Results | str | Path, out: str | Path) -> Path:
    """Write a run's increments or modes as `plate.xdmf`, with its data in `plate_xdmf.h5`.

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
    root = Element("Xdmf", Version="3.0")
    series = SubElement(
        SubElement(root, "Domain"), "Grid", GridType="Collection", CollectionType="Temporal"
    )
    image = io.BytesIO()
    with h5py.File(image, "w") as data:
        data["points"] = mesh.points_in_space
        data["cells"] = np.concatenate(
            [np.insert(ids, 0, tag, axis=1).ravel() for ids, tag in tagged]
        )
        for frame in frames(results):
            _add_frame(series, data, frame, mesh.element_count)
    with output_folder(out, (_INDEX, _DATA)) as folder:
        folder.clear()
        folder.write(_DATA, image.getbuffer())
        folder.write(_INDEX, xml_bytes(root))
    return folder.path / _INDEX


def _add_frame(series: Element, data: h5py.File, frame: Frame, element_count: int) -> None:
    grid = SubElement(series, "Grid", Name="plate", GridType="Uniform")
    SubElement(grid, "Time", Value=repr(float(frame.time)))
    _refer(SubElement(grid, "Geometry", GeometryType="XYZ"), data["points"])
    topology = SubElement(
        grid, "Topology", TopologyType="Mixed", NumberOfElements=str(element_count)
    )
    _refer(topology, data["cells"])
    twice = _split(frame.elemental)
    for centre, fields in (("Node", frame.nodal), ("Cell", frame.elemental)):
        for name, values in _split(fields).items():
            kind = "Vector" if values.ndim == 2 else "Scalar"
            attribute = SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre)
            place = f"{frame.number}/{'nodal/' * (centre == 'Node' and name in twice)}{name}"
            _refer(attribute, data.create_dataset(place, data=values))


def _split(fields: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """XDMF cannot name components, so all but true vectors become one scalar each."""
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
    ).text = f"{_DATA}:{dataset.name}"
