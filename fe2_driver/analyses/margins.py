"""A plate's largest stress and utilisation, and where they are."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sca_plate import FAILURE_MODES

from ..fem.elements.rotation import strain_rotation
from ..fem.gauss_points import GaussPoints
from ..fem.smoothing import Smoothing
from .microstates import Fields, Microstates
from .outcomes import Increment, WorstPlace

MEASURES = ("von_mises", "ligament_stress", "utilisation")
CAUSES = ("failure_mode", "failure_material")


def increment_peaks(peaks: Fields, maxima: Fields) -> dict[str, Any]:
    """The `maxima` and the `CAUSES` of an `Increment`."""
    measures = {name: peaks[name] for name in MEASURES if name in peaks}
    return {"maxima": maxima | measures} | {name: peaks.get(name) for name in CAUSES}


def with_peaks(increments: Sequence[Increment], points: GaussPoints) -> Iterator[Increment]:
    """Increments that were saved without stresses get them by a replay of their steps."""
    if all("von_mises" in each.maxima for each in increments):
        yield from increments
        return
    microstates = Microstates(points, lambda section, count: section.microstate(count))
    for increment in increments:
        for step in increment.steps:
            microstates.trial(step.strains, step.dt, step.temperatures)
            microstates.commit()
        peaks = microstates.peaks(increment.steps[-1].resultants, increment.steps[-1].temperatures)
        yield replace(increment, **increment_peaks(peaks, increment.maxima))


def worst_places(increments: Sequence[Increment], smoothing: Smoothing) -> dict[str, WorstPlace]:
    places, at_edges = {}, {}
    for name in (name for name in MEASURES if increments and name in increments[0].maxima):
        increment = max(increments, key=lambda each: each.maxima[name].max())
        values = increment.maxima[name]
        # Rounding must not choose among the points that symmetry makes alike.
        point = _first_largest(values)
        position = increment.points.positions[point].tolist()
        place = WorstPlace(value=float(values.max()), increment=increment.number, position=position)
        if name == "utilisation" and place["value"]:
            assert increment.failure_mode is not None and increment.failure_material is not None
            section = increment.points.sections[increment.points.section_index[point]]
            place["material"] = section.material_names[increment.failure_material[point]]
            place["mode"] = FAILURE_MODES[increment.failure_mode[point]]
        places[name] = place
        if name == "von_mises" and has_yielded(increment):
            continue
        if increment not in at_edges:
            at_edges[increment] = list(_edge_peaks(increment, smoothing))
        for nodes, peaks in at_edges[increment]:
            if name in peaks and peaks[name].max() > 1.001 * place.get(
                "edge_value", place["value"]
            ):
                place["edge_value"] = float(peaks[name].max())
                place["edge_position"] = smoothing.mesh.points[
                    nodes[_first_largest(peaks[name])]
                ].tolist()
    return places


def has_yielded(increment: Increment) -> bool:
    return any(values.any() for name, values in increment.maxima.items() if name not in MEASURES)


def caveats(points: GaussPoints) -> list[str]:
    return list(dict.fromkeys(text for section in points.sections for text in section.caveats))


def _first_largest(values: Any) -> int:
    return int((values >= (1 - 1e-6) * values.max()).argmax())


def _edge_peaks(increment: Increment, smoothing: Smoothing) -> Iterator[tuple[Any, Fields]]:
    """For each region: the nodes on its outline, and the peaks of an elastic cell there."""
    points, heat = increment.points, increment.steps[-1].temperatures
    samples = smoothing.samples(increment.resultants)
    for patch in smoothing.outlines:
        section = points.sections[points.section_index[patch.points[0]]]
        to_plate = strain_rotation(-points.angles[patch.points], points.components)
        resultants = np.einsum("nji,nj->ni", to_plate, patch.weights @ samples)
        # A temperature may jump from one element to the next, so it is not extrapolated.
        yield patch.nodes, section.peaks(resultants, None if heat is None else heat[patch.points])
