"""The results of one increment along a straight line on the plate."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sca_plate.toolkit import RESULTANTS, Count, FloatArray, InputError, Spec, under

from ..fem.bases import PlateBasis
from ..fem.elements.interpolation import interpolation
from ..meshes import PlateMesh
from ..meshes.on import Position
from .increments import Increment
from .smoothing.edge_moments import ResultantSmoothing

# The most points on a line. Chosen to bound the time, since each is searched for in the mesh.
MAX_POINTS = 10_000


class Segment(Spec):
    start: Position
    end: Position
    points: Annotated[Count, Field(ge=2, le=MAX_POINTS)]


def line_values(mesh: PlateMesh, increment: Increment, line: Segment) -> dict[str, FloatArray]:
    """Sample an increment along a line. `Results.along` describes the arrays that it returns."""
    for key in ("start", "end"):
        with under(key):
            mesh.require_coordinates(len(getattr(line, key)))
    positions, basis = np.linspace(line.start, line.end, line.points), PlateBasis(mesh)
    gauss = increment.points
    resultants = ResultantSmoothing(mesh, gauss).at_corners(increment.resultants)
    maxima = {name: gauss.element_maxima(values) for name, values in increment.maxima.items()}
    names = [*basis.unknowns.names, *RESULTANTS[: gauss.components], *maxima]
    rows = np.full((line.points, len(names)), np.nan)
    for row, position in zip(rows, positions, strict=True):
        try:
            element, nodes, weights = interpolation(basis, tuple(position))
        except InputError:
            continue
        corners = mesh.topology.first_sides[element] + np.arange(len(nodes))
        row[:] = np.concatenate([
            (weights * increment.displacements[nodes]).sum(axis=(1, 2)),
            weights[0, :, 0] @ resultants[corners],
            [values[element] for values in maxima.values()],
        ])  # fmt: skip
    if np.isnan(rows).all():
        span = ", ".join(f"{x:g}" for x in (*mesh.points.min(axis=0), *mesh.points.max(axis=0)))
        raise InputError(f"the line misses the plate, which spans [{span}]. Move it.")
    distance = np.linalg.norm(positions - positions[0], axis=1)
    headings = ["distance", *"xyz"[: len(line.start)], *names]
    return dict(zip(headings, [distance, *positions.T, *rows.T], strict=True))
