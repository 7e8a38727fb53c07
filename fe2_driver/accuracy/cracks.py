"""The error of a peak load that comes from the mesh along a crack of broken fibres."""

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.gauss_points import has_damage_law
from ..results.error_map import ErrorMap, StateErrors
from ..results.plate import Results

# The relative error of a peak load, over that of the stress in the elements that crack. Fitted to
# the quasi-isotropic coupons of `benchmarks/notches.py estimates`.
PEAK_GAIN = 1.7


def has_crack_band(results: Results) -> bool:
    """Return whether a load has peaked, and all that has softened had a fracture energy."""
    if "peak_increment" not in results.summary:
        return False
    fracture = results.increments[-1].fracture
    has_damage = any(has_damage_law(each.cell) for each in results.points.sections)
    return bool(fracture["length"][fracture["broken_ply"] != 0].all()) and not has_damage


def crack_indicators(errors: ErrorMap, results: Results, step: Results) -> FloatArray:
    """Return each element's part (elements, 2) of the error of a `step`'s peak load.

    The error is of first order in the size of the elements, as is that of their stress before they
    crack. Those that dissipate most by the time of the peak count most.
    """
    increments = results.increments
    whole = increments[results.summary["first_fibre_failure"]["increment"] - 1]
    fracture = increments[step.summary["peak_increment"]].fracture
    is_broken = fracture["broken_ply"] != 0
    energies = errors.integrals(is_broken * fracture["dissipated_energy"].clip(0))
    state = StateErrors(errors, whole.steps[-1])
    squares = (
        state.elastic.sum(axis=1) * state.total_work / np.where(state.work, state.work, np.inf)
    )
    parts = PEAK_GAIN * np.sqrt(squares) * energies / (energies.sum() or 1)
    return np.outer(parts, [0.5, 0.5])
