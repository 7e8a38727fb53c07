"""The error of a reduced model, measured by replaying strain histories on the full-field cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..solver.newton import states_along
from ..toolkit import ConvergenceError, FloatArray, Progress
from ..toolkit.progress import tracked_map
from .histories import checked_histories, with_shape
from .options import SectionOptions
from .section import Section, full_section

ACCEPTABLE = 0.03
# A cracked cell converges slowly, and its reduced models are nowhere near this close.
CRACKED_TOLERANCE = 1e-3


@dataclass(frozen=True)
class SectionCheck:
    """The error of a reduced model on n strain histories, from `full_field_error`."""

    errors: FloatArray
    """(n,): the error of each history, as a fraction.

    It is the largest difference from the full-field resultants, divided by the largest of those.
    Both are measured in the energy norm, with the elastic compliance.
    """
    advice: str
    """A sentence that says which options to change if the error is above 3 %."""

    @property
    def error(self) -> float:
        """The largest of `errors`, a fraction."""
        return float(self.errors.max(initial=0.0))


def full_field_error(
    section: Section,
    strains: ArrayLike,
    resultants: ArrayLike,
    time_steps: ArrayLike,
    progress: Progress | None = None,
    temperatures: ArrayLike | None = None,
) -> SectionCheck:
    """Compare a section's resultants with the full-field cell's, on the same n strain histories.

    Args:
        section: The section that gave the resultants. It has c = 8 or 6 components.
        strains: The total strains (steps, n, c) after each step, as in `STRAINS`.
        resultants: The section's resultants (steps, n, c) at those strains, as in `RESULTANTS`.
        time_steps: The duration (steps,) of each step, a time.
        progress: Called as `progress(stage, done, total)` during the work.
        temperatures: The temperatures (steps, n, 2) after each step, as in `Microstate.trial`.

    Raises:
        InputError: As in `replay`, or if the resultants have another shape than the strains.
        ConvergenceError: If the full-field cell fails at a step.
    """
    history, steps, heat = checked_histories(section._model, strains, time_steps, temperatures)
    reduced = with_shape(resultants, history.shape, "resultants")
    full, options = full_section(section, progress)._model, section.options
    tolerance = CRACKED_TOLERANCE if section.softens and not section.is_exact else full.tolerance

    def replay(own: FloatArray) -> FloatArray:
        offsets = [state.offset[0] for state in states_along(full, own, steps, tolerance)]
        if len(offsets) < len(own):
            raise ConvergenceError(f"it found no equilibrium in step {len(offsets) + 1}.")
        return full.elastic_resultants(own) + np.reshape(offsets, (len(own), full.components))

    replays = tracked_map(
        replay, full.loads(history, heat).swapaxes(0, 1), progress, "full-field check"
    )
    exact = np.reshape(replays, history.swapaxes(0, 1).shape).swapaxes(0, 1)
    to_energy = np.linalg.inv(np.linalg.cholesky(full.stiffness)).T
    distance, size = (
        np.linalg.norm(values @ to_energy, axis=2).max(axis=0, initial=0.0)
        for values in (reduced - exact, exact)
    )
    errors = distance / np.maximum(size, np.finfo(float).tiny)
    return SectionCheck(errors, _advice(errors.max(initial=0.0), options, section.softens))


def _advice(error: float, options: SectionOptions, softens: bool) -> str:
    if error <= ACCEPTABLE:
        return (
            f"The resultants are within {100 * ACCEPTABLE:g} % of the full field's. The deflection "
            "of a yielding plate can be ten times further off."
        )
    more = f"Raise section.clusters from {options.clusters} to {2 * options.clusters}"
    if options.method == "modal":
        return (
            f"{more} and section.modes from {options.modes} to {options.modes * 3 // 2}, or add "
            "a path like this one to section.training_paths."
        )
    if options.reference == "uniform":
        return f'{more}, or set section.reference = "cell".'
    if softens:
        return f"{more}. Past the peak, no number of clusters follows the full field's cracks."
    return f'{more}, or set section.method = "modal".'
