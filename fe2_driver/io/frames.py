"""What a viewer shows of one increment or one mode."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from ..analyses import Increment
from ..analyses.outcomes import MODE_VALUES
from ..fem.gauss_points import GaussPoints
from ..fem.unknowns import UNKNOWNS
from .plate_results import Results

_PARTS = {
    ("strain", "N"): slice(0, 3),
    ("curvature", "M"): slice(3, 6),
    ("shear_strain", "Q"): slice(6, 8),
}


@dataclass(frozen=True, eq=False)
class Frame:
    number: int
    time: float
    nodal: dict[str, NDArray[Any]]
    elemental: dict[str, NDArray[Any]]
    scalars: dict[str, float]


def frames(results: Results) -> Iterator[Frame]:
    yield from map(increment_frame, results.increments)
    yield from mode_frames(results)


def mode_frames(results: Results) -> Iterator[Frame]:
    if modes := results.modes:
        for number, (value, shape) in enumerate(zip(modes.values, modes.shapes, strict=True), 1):
            scalars = {"mode": number, mode_value_name(results): value}
            yield Frame(number, number, _nodal(shape), _layout(modes.points), scalars)


def increment_frame(increment: Increment) -> Frame:
    points = increment.points
    strains, resultants = map(points.element_means, (increment.strains, increment.resultants))
    elemental = {
        name: values[:, part]
        for names, part in _PARTS.items()
        for name, values in zip(names, (strains, resultants), strict=True)
        if part.stop <= strains.shape[1]
    }
    elemental |= {name: points.element_maxima(values) for name, values in increment.maxima.items()}
    scalars = {"increment": increment.number, "load_factor": increment.load_factor}
    nodal = _nodal(increment.displacements)
    return Frame(increment.number, increment.time, nodal, elemental | _layout(points), scalars)


def mode_value_name(results: Results) -> str:
    return next(name for key, name in MODE_VALUES.items() if key in results.summary)


def _nodal(unknowns: FloatArray) -> dict[str, NDArray[Any]]:
    return {
        "displacement": unknowns[:, UNKNOWNS.translations],
        "rotation": unknowns[:, UNKNOWNS.rotations],
    }


def _layout(points: GaussPoints) -> dict[str, NDArray[Any]]:
    section = points.element_maxima(points.section_index.astype(float)).astype(np.int32)
    return {"section": section, "angle": points.element_means(points.angles)}
