"""VTK's image data, as DAMASK, PuMA and ParaView write it."""

import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ...toolkit import InputError, IntArray, VtkXml
from .files import read_whole, reading
from .scans import Scan, Wanted, vtk_axes

logger = logging.getLogger(__name__)

_CELLS, _POINTS = "CellData", "PointData"
# ParaView's ghost array, its bits for a hidden cell or point, and its mask of resampled points.
_GHOSTS, _HIDDEN, _VALID = "vtkGhostType", {_CELLS: 32, _POINTS: 2}, "vtkValidPointMask"


def read_vti(path: Path, wanted: Wanted) -> Scan:
    with reading(path, "VTK image data"):
        file = VtkXml(read_whole(path))
        (image,) = file.root.findall("ImageData")
        # If a cell array and a point array have the same name, the cell array is used.
        arrays = {
            name: (group, VtkXml.components(array))
            for group in (_POINTS, _CELLS)
            for name, array in VtkXml.arrays(image.findall("Piece")[0], group).items()
        }
        name = _chosen({name: count for name, (_, count) in arrays.items()}, wanted)
        group, count = arrays[name]
        active = image.findall(f"Piece/{group}")[0].get("Scalars", name)
        if active != name and not (wanted.name or wanted.grid):
            message = (
                "%s is read from %r, not from its active array. To use that, set dataset = %r."
            )
            logger.warning(message, path.name, name, active)
        spacing = np.array(image.get("Spacing", "1 1 1").split(), float)
        direction = np.array(image.get("Direction", "1 0 0 0 1 0 0 0 1").split(), float)
        axes = vtk_axes("zyxc", spacing, direction)
        shape = (*_box(image.attrib["WholeExtent"], group)[1].tolist(), count)
        # The key `axes` applies only to plain arrays, since image data states its own geometry.
        wanted = replace(wanted, order=None)
        scan = wanted.arrange(shape, lambda: _joined(file, image, group, name), axes, path.name)
        if group == _POINTS:
            logger.info("%s: %s is point data, and each point becomes a voxel.", path.name, name)
        if _has_hidden_voxels(file, image, group):
            logger.warning("%s: its hidden or invalid voxels keep their stored values.", path.name)
        return replace(scan, vectors=[key for key, kind in arrays.items() if kind == (group, 3)])


def _chosen(counts: dict[str, int], wanted: Wanted) -> str:
    names = [name for name in counts if name not in (_GHOSTS, _VALID)]
    if not names:
        raise InputError("it has no array of numbers on its cells or points. Save it with one.")
    if wanted.name is not None:
        return wanted.choose(names)
    fitting = [name for name in names if counts[name] == (3 if wanted.grid else 1)]
    if "material" in fitting and "phases" not in fitting:  # DAMASK's name for the phases
        return "material"
    return wanted.choose(fitting or names)


def _box(extent: str, group: str) -> tuple[IntArray, IntArray]:
    """Return the first index and the count along z, y and x, from an extent's end points."""
    first, last = np.array(extent.split(), dtype=np.int32).astype(int).reshape(3, 2)[::-1].T
    return first, last - first + ((last == first) | (group == _POINTS))


def _joined(file: VtkXml, image: Element, group: str, name: str) -> NDArray[Any]:
    """Assemble an array (nz, ny, nx, components) from all the pieces, which may overlap."""
    origin, shape = _box(image.attrib["WholeExtent"], group)
    whole, is_filled = None, np.zeros(shape, bool)
    for piece in image.iterfind("Piece"):
        first, counts = _box(piece.attrib["Extent"], group)
        if counts.min() < 1:
            continue
        start, end = first - origin, first - origin + counts
        if start.min() < 0 or (end > shape).any():
            raise ValueError("a piece lies outside the WholeExtent")
        values = file.values(VtkXml.arrays(piece, group)[name], math.prod(counts.tolist()))
        if whole is None:
            whole = np.zeros((*shape, values.shape[1]), values.dtype)
        region = tuple(map(slice, start, end))
        whole[region], is_filled[region] = values.reshape(*counts, -1), True
    if whole is None or not is_filled.all():
        raise InputError("its pieces fill only a part of its WholeExtent. Save the whole grid.")
    return whole


def _has_hidden_voxels(file: VtkXml, image: Element, group: str) -> bool:
    names = VtkXml.arrays(image.findall("Piece")[0], group)
    if _GHOSTS in names and (_joined(file, image, group, _GHOSTS) & _HIDDEN[group]).any():
        return True
    return _VALID in names and not _joined(file, image, group, _VALID).all()
