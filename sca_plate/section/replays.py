"""The error of a reduced model, measured by replaying strain histories on the full-field cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..solver.model import CellModel
from ..solver.newton import states_along
from ..toolkit import ConvergenceError, FloatArray, InputError, Progress
from ..toolkit.progress import tracked_map
from .microstate import Microstate, checked_temperature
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


def replay(
    section: Section,
    strains: ArrayLike,
    time_steps: ArrayLike,
    temperatures: ArrayLike | None = None,
) -> Microstate:
    """Apply known strain histories to n unloaded Gauss points.

    Args:
        section: The section of the points. It has c = 8 or 6 components.
        strains: The total strains (steps, n, c) after each step, as in `STRAINS`.
        time_steps: The duration (steps,) of each step, a time.
        temperatures: The temperatures (steps, n, 2) after each step, as in `Microstate.trial`.

    Returns:
        The microstate, with the last step committed.

    Raises:
        InputError: If an array has another shape, if a time step is negative or not finite, or if
            there is a temperature and no material has an `expansion`.
        ConvergenceError: If a point fails at a step.
    """
    histories = checked_histories(section._model, strains, time_steps, temperatures)
    microstate = section.microstate(histories[0].shape[1])
    for strain, dt, heat in zip(*histories, strict=True):
        microstate.trial(strain, dt, heat)
        microstate.commit()
    return microstate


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
    reduced = _with_shape(resultants, history.shape, "resultants")
    full, options = full_section(section, progress)._model, section.options
    tolerance = CRACKED_TOLERANCE if section.softens and not section.is_exact else full.tolerance

    def replay_point(own: FloatArray) -> FloatArray:
        offsets = [state.offset[0] for state in states_along(full, own, steps, tolerance)]
        if len(offsets) < len(own):
            raise ConvergenceError(f"it found no equilibrium in step {len(offsets) + 1}.")
        return full.elastic_resultants(own) + np.reshape(offsets, (len(own), full.components))

    replays = tracked_map(
        replay_point, full.loads(history, heat).swapaxes(0, 1), progress, "full-field check"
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


def checked_histories(
    model: CellModel, strains: ArrayLike, time_steps: ArrayLike, temperatures: ArrayLike | None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """NumPy would broadcast many a wrong shape, and give wrong numbers."""
    values = np.asarray(strains, dtype=float)
    if values.ndim != 3 or values.shape[2] != model.components:
        raise InputError(
            f"its shape is {values.shape}. Give (steps, points, {model.components}), also for one "
            "point.",
            "strains",
        )
    steps, count, _ = values.shape
    durations = _with_shape(time_steps, (steps,), "time_steps")
    if not ((durations >= 0) & (durations < np.inf)).all():
        raise InputError("one is not allowed. Give finite times of 0 or more.", "time_steps")
    heat: FloatArray = np.zeros((steps, count, 2))
    if temperatures is not None:
        heat = _with_shape(temperatures, heat.shape, "temperatures")
        checked_temperature(model, heat.reshape(-1, 2), steps * count)
    return values, durations, heat


def _with_shape(given: ArrayLike, shape: tuple[int, ...], key: str) -> FloatArray:
    values = np.asarray(given, dtype=float)
    if values.shape != shape:
        raise InputError(f"its shape is {values.shape}. Give {shape}, to match the strains.", key)
    return values
