"""The ways in which programs state the order and spacing of an HDF5 dataset's axes."""

import json
import logging
import re
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from ...toolkit import InputError
from .scans import COMPONENTS, SPACE, StoredAxes, Wanted, in_space, micrometres, vtk_axes

logger = logging.getLogger(__name__)

_ABOUT_ORDER = re.compile(r"(?i)order|ax[ei]s|permut|transpos|layout|^dims$|dim.*(name|label)")
# An attribute names the axes if its name has only these words. `rotation_order`, say, does not.
_NAMES_AXES = re.compile(
    r"(?i)(?=.*(order|ax[ei]s|permut|transpos|layout|dim))"
    r"([\W_]|order(ing)?|ax[ei]s|permut(e|ation)|transposed?|layout|dim(ension)?s?|names?|labels?"
    r"|tags|of|array|data(set)?|grid|image|voxel|index|memory|stor(age|ed)|spatial|coord(inate)?)+"
)
# The path of a BigDataViewer grid: its time, setup and resolution level.
BIG_DATA_VIEWER = re.compile(r"/t\d{5}/(s\d+)/\d+/cells$")
_LETTERS = {"channel": COMPONENTS, "component": COMPONENTS, "time": "t"}


def stated_axes(links: list[h5py.Dataset], source: str, wanted: Wanted) -> StoredAxes:
    """Return the axes that the file states for a dataset, given once for each of its names.

    Unless the user gives the order, a contradiction is an error and an unclear statement a warning.
    """
    stored, is_given, is_vector = links[0], wanted.order is not None, wanted.grid is not None
    found: dict[str, StoredAxes] = {}
    for link in reversed(links):
        found |= dict(_by_program(link, is_vector)) | dict(_by_labels(link, is_vector))
    if len({in_space(axes.order) for axes in found.values()}) > 1 and not is_given:
        orders = ", and ".join(f"{axes.order} by {name}" for name, axes in found.items())
        raise InputError(f"the axes of {stored.name} are {orders}. Give the true order in `axes`.")
    if not found:
        if not is_given and (why := next(filter(None, map(_unclear_order, links)), "")):
            logger.warning("%s is read as x, y, z, but %s. Give its order in `axes`.", source, why)
        return StoredAxes()
    name, axes = next(iter(found.items()))
    if not is_given and (order := in_space(axes.order)) not in SPACE:
        rows = ", with its first row at the top" * axes.is_top_down
        logger.info("%s is read in the order %s%s, by %s.", source, order, rows, name)
    return axes


def _by_program(stored: h5py.Dataset, is_vector: bool) -> Iterator[tuple[str, StoredAxes]]:
    """Yield the axes that each recognised program's convention implies, with its description."""
    if "MATLAB_class" in stored.attrs or "OCTAVE_NEW_FORMAT" in stored.parent.attrs:
        order = "cyx" if is_vector and stored.ndim == 3 else "czyx"[-stored.ndim :]
        yield "the reversed storage of MATLAB and Octave", StoredAxes(order)
    if attribute_text(stored, "CLASS") == "IMAGE":
        yield "HDF5's convention for images", _image(stored, is_vector)
    if "TupleDimensions" in stored.attrs:
        yield "DREAM.3D's convention", _dream3d(stored)
    if "element_size_um" in stored.attrs:
        yield "ImageJ's element_size_um", _imagej(stored, is_vector)
    if "WholeExtent" in stored.parent.parent.attrs:
        yield "VTKHDF's convention", _vtkhdf(stored)
    if BIG_DATA_VIEWER.search(str(stored.name)):
        yield "BigDataViewer's convention", StoredAxes("zyx", {"y": -1}, is_top_down=True)
    if "ImageSizeX" in stored.parent.attrs:
        yield "Imaris's coordinates, in which the first row has the least y", _imaris(stored)
    if re.fullmatch(r"/ITKImage/\d+/VoxelData", str(stored.name)):
        yield "ITK's convention", _itk(stored)
    groups = (stored.parent.get(f"axis-{index}") for index in range(stored.ndim))
    if order := _order(["" if x is None else attribute_text(x, "name") for x in groups]):
        yield "HyperSpy's names of its axes", StoredAxes(order)


def _image(stored: h5py.Dataset, is_vector: bool) -> StoredAxes:
    """Return the axes that the attributes of HDF5's image specification describe."""
    corner = attribute_text(stored, "DISPLAY_ORIGIN")
    kind = attribute_text(stored, "IMAGE_SUBCLASS")
    steps = {"x": -1} if corner.endswith("R") else {}
    steps |= {} if corner.startswith("L") else {"y": -1}
    order = "yxc"[: stored.ndim]
    if stored.ndim == 3 and stored.shape[2] > 1:
        # A single component may come first, whatever the interlace mode.
        is_single = stored.shape[0] == 1 and kind != "IMAGE_TRUECOLOR"
        if is_single or attribute_text(stored, "INTERLACE_MODE") == "INTERLACE_PLANE":
            order = "cyx"
    is_rgb = (
        not is_vector
        and stored.ndim == 3
        and stored.shape[order.index(COMPONENTS)] == 3
        and kind in ("", "IMAGE_TRUECOLOR")
        and attribute_text(stored, "IMAGE_COLORMODEL") in ("", "RGB")
    )
    return StoredAxes(order, steps, is_top_down="y" in steps, is_rgb=is_rgb)


def _imagej(stored: h5py.Dataset, is_vector: bool) -> StoredAxes:
    """Return ImageJ's axes: the first row is at the top, and a last axis of 3 bytes is colour."""
    sizes = np.abs(np.ravel(stored.attrs["element_size_um"]))[::-1].tolist()
    steps = dict(zip(SPACE, sizes, strict=False))
    steps["y"] = -(steps.get("y") or 1)
    has_components = is_vector or (stored.dtype == np.uint8 and stored.shape[2:][-1:] == (3,))
    order = "zyx"[has_components - stored.ndim :] + COMPONENTS * has_components
    return StoredAxes(order, steps, is_top_down=True, is_rgb=has_components and not is_vector)


def _itk(stored: h5py.Dataset) -> StoredAxes:
    spacing, direction = np.ones(3), np.eye(3)
    count = len(stored.parent["Spacing"])
    if count not in (2, 3) or stored.parent["Directions"].shape != (count, count):
        raise InputError(f"it is an image of {count} dimensions. Save one of two or three.")
    spacing[:count] = stored.parent["Spacing"]
    direction[:count, :count] = np.transpose(stored.parent["Directions"])
    return vtk_axes("zyx"[-count:] + COMPONENTS * (stored.ndim > count), spacing, direction)


def _imaris(stored: h5py.Dataset) -> StoredAxes:
    """Return Imaris's axes. It pads the grid to whole chunks, and stores the grid's extent."""
    sizes = tuple(int(_number(stored.parent, f"ImageSize{x}")) for x in "ZYX")
    if not all(0 < size <= count for size, count in zip(sizes, stored.shape, strict=True)):
        raise ValueError(f"its ImageSize {sizes} does not fit its data of {stored.shape}")
    image, steps = stored.file.get("DataSetInfo/Image"), {}
    for axis, (letter, count) in enumerate(zip(SPACE, sizes[::-1], strict=True)):
        if image is not None and {f"ExtMin{axis}", f"ExtMax{axis}"} <= image.attrs.keys():
            low, high = (_number(image, f"Ext{end}{axis}") for end in ("Min", "Max"))
            steps[letter] = (high - low) / count
    return StoredAxes("zyx", steps, unpadded=sizes)


def _number(item: Any, name: str) -> float:
    """Read a numeric attribute, which Imaris writes as an array of characters."""
    return float("".join(np.ravel(item.attrs[name]).astype(str)))


def _dream3d(stored: h5py.Dataset) -> StoredAxes:
    if stored.ndim != 4:
        raise InputError(f"{stored.name} is a list, not a grid. Name an array of the cell data.")
    geometry = stored.parent.parent
    steps = geometry.get("_SIMPL_GEOMETRY/SPACING", geometry.attrs.get("_SPACING", ()))
    return StoredAxes("zyxc", dict(zip(SPACE, map(float, steps[:3]), strict=False)))


def _vtkhdf(stored: h5py.Dataset) -> StoredAxes:
    image = stored.parent.parent
    order = "t" * ("Steps" in image) + "zyx"
    is_flat = np.ptp(np.reshape(image.attrs["WholeExtent"], (3, 2)), axis=1) == 0
    if stored.ndim < len(order) or (is_flat[2] and stored.shape[order.index("z")] > 1):
        order = order.replace(SPACE[np.flatnonzero(is_flat)[-1]], "")
    order += COMPONENTS * (stored.ndim > len(order))
    spacing = image.attrs.get("Spacing", np.ones(3))
    return vtk_axes(order, spacing, image.attrs.get("Direction", np.eye(3)))


def _by_labels(stored: h5py.Dataset, is_vector: bool) -> Iterator[tuple[str, StoredAxes]]:
    """Yield the axes that dimension scales and attributes name, each with its source."""
    scales = _scales(stored)
    if order := _order(["" if x is None else x.name.rpartition("/")[2] for x in scales]):
        yield "its dimension scales", _with_steps(order, scales)
    fitting = range(min(stored.ndim - is_vector, 3), max(stored.ndim, 3) + 1)
    # If the dataset's own attributes name no axes, those of the groups above it apply.
    for item in _with_groups(stored):
        names = filter(_NAMES_AXES.fullmatch, _attribute_names(item))
        stated = {name: _labels(item.attrs[name]) for name in names}
        stated = {name: x for name, x in stated.items() if _order(x) and len(x) in fitting}
        for name, labels in stated.items():
            # In NeXus, each label is also the name of a dataset of coordinates.
            scales = [stored.parent.get(label) if label else None for label in labels]
            yield f"the attribute {name}", _with_steps(_order(labels), scales)
        if stated:
            return


def _with_steps(order: str, scales: list[Any]) -> StoredAxes:
    pairs = zip(order, scales, strict=True)
    steps = {x: _step(s) for x, s in pairs if x in SPACE and isinstance(s, h5py.Dataset)}
    return StoredAxes(order, steps)


def _scales(stored: h5py.Dataset) -> list[Any]:
    """Return each axis's dimension scale or None, or [] if copying has broken the references.

    HDF5's own functions fail on such a dataset, and crash on an attribute of another type.
    """
    try:
        links = stored.attrs["DIMENSION_LIST"]
        scales = [stored.file[each[0]] if len(each) else None for each in links]
    except (KeyError, ValueError, TypeError, OSError):
        return []
    is_sound = all(x is None or (isinstance(x, h5py.Dataset) and x.name) for x in scales)
    return scales if is_sound and len(scales) == stored.ndim else []


def _with_groups(item: Any) -> Iterator[Any]:
    yield item
    while item.name != "/":
        yield (item := item.parent)


def _attribute_names(item: Any) -> list[str]:
    """Return the attributes' names, except those that are not UTF-8, which h5py gives as bytes."""
    return [name for name in item.attrs if isinstance(name, str)]


def attribute_text(item: Any, name: str) -> str:
    """Return an attribute's text without separators, or "" if it is missing."""
    return "".join(_labels(item.attrs.get(name, "")))


def _labels(value: Any) -> list[str]:
    """Parse axis labels from a list, `"zyx"`, `"z, y, x"`, or the JSON of VIGRA and ilastik."""
    items = np.ravel(value)
    labels = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items]
    if len(labels) != 1:
        return labels
    if labels[0].lstrip().startswith("{"):
        try:
            return [axis["key"] for axis in json.loads(labels[0])["axes"]]
        except (ValueError, KeyError, TypeError):
            return []
    words = re.findall(r"\w+", labels[0])
    return list(words[0]) if len(words) == 1 else words


def _order(labels: list[str]) -> str:
    """Return a letter for each label, or "" unless two or three labels name spatial axes."""
    letters = []
    for label in (label.strip().casefold() for label in labels):
        named = re.fullmatch(r"(?:n|dim_?|axis_?)?([xyzct])(?:[\W_].*)?", label)
        letters.append(named[1] if named else _LETTERS.get(label.rstrip("s"), "?"))
    order = "".join(letters)
    if order.count("?") > 1 or ("?" in order and len(in_space(order)) < 3):
        return ""
    order = order.replace("?", "t" if COMPONENTS in order else COMPONENTS)
    return order if len(set(order)) == len(order) and len(in_space(order)) > 1 else ""


def _step(scale: Any) -> float:
    """Return the spacing of a dimension scale, or 0 if it holds no coordinates."""
    if scale.ndim != 1 or not 1 < scale.size < 10**6 or scale.dtype.kind not in "iuf":
        return 0.0
    steps = np.diff(scale[()].astype(float))
    if np.ptp(steps) > 0.02 * abs(steps.mean()):  # 2 % is chosen to allow for rounded coordinates
        raise InputError(f"the coordinates {scale.name} are not evenly spaced. Resample the grid.")
    sign = -1 if attribute_text(scale, "positive").lower() == "down" else 1
    return sign * float(steps.mean()) * micrometres(attribute_text(scale, "units"))


def _unclear_order(stored: h5py.Dataset) -> str:
    """Return why the axes may not be x, y, z, or "" if nothing suggests that."""
    for item in _with_groups(stored):
        for name in filter(_ABOUT_ORDER.search, _attribute_names(item)):
            if any(labels := _labels(item.attrs[name])):
                return f"the attribute {name} = {' '.join(labels)[:60]!r} is not understood"
    if "DIMENSION_LIST" in stored.attrs:
        return "its dimension scales are missing, or their names are not understood"
    if "axis-0" in stored.parent:
        return "HyperSpy's names of its axes are not understood"
    return "FANS stores a dataset of this name as z, y, x" if stored.name.endswith("/ms") else ""
