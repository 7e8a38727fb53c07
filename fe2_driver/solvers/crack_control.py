"""The load loop of a plate whose fibres can break. It follows a crack until the plate has parted.

The constants were chosen on the bars and open holes of benchmarks/notches.py, and not fitted.
"""

import logging
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sca_plate import ConvergenceError

from ..fem.gauss_points import follows_rupture
from .arc_length import ArcLengthLoop
from .crack_newton import CrackNewton
from .equilibrium import Equilibrium, TrialState
from .load_loop import SMALLEST_RELATIVE_STEP, SMALLEST_STEP
from .newton import Newton
from .state import PlateState, Restart

logger = logging.getLogger(__name__)

# The fraction of its peak load below which a plate has failed, and that by which the load may have
# passed its peak unseen, within a step. Without a fracture energy both depend on the mesh anyway.
WITH_ENERGY, WITHOUT_ENERGY = (0.005, 0.003), (0.25, 0.02)
# While fibres soften, a step is meant to change the load by at most the first fraction of its peak,
# and to lower it by at most the second fraction of itself.
LOAD_CHANGE, LOAD_FALL = 0.12, 0.7
# A step that changes the load by this many times `LOAD_CHANGE` is tried again, twice at most.
TOO_FAR = 2.5
# A step should dissipate at most the first fraction of the energy that the plate stores, or the
# second of that which it has dissipated. A longer step could leap over a snap-back, and the area
# under its chord would count as dissipated.
OF_STORED, OF_DISSIPATED = 0.08, 0.03
# The longest step, over the displacements, in which fibres may start to soften: for the first time,
# and after an elastic reloading. The chord of a longer one would cut off some of their energy.
FIRST_ENTRY, LATER_ENTRY = 0.01, 0.04
# The factors on the budget of a step whose iterations have failed. The crack may have to jump, so
# longer steps are tried too. After the last one, the step is forced.
RETRIES = (0.3, 0.1, 3.0, 10.0)
# Retries start from at least this fraction of the largest budget. Ever shorter steps would only
# creep up to a kink in the path.
LEAST_BUDGET = 0.03
# A forced step takes this fraction of their strength from some fibres. It tries these multiples of
# the displacements that the release of one element's stresses would cause.
FORCED_LOSS, FORCED_OPENINGS = 0.1, 0.02 * 1.5 ** np.arange(24)
# A forced step is followed by unloading to this fraction of the load.
UNLOADING = 0.7
# The most steps that one increment may take. It only ends a run that would never finish.
MAX_STEPS = 3000
# Past the peak, the path is given up if this many steps dissipate less than one step may, and keep
# the load within this fraction of the peak.
IDLE_STEPS, IDLE_LOAD = 40, 0.01

_SAVED = ("load", "peak", "load_rate", "dissipation_rate", "has_broken", "has_failed")


class _Step(NamedTuple):
    state: TrialState
    is_balanced: bool
    was_cut: bool


class CrackLoop(ArcLengthLoop):
    """A load loop that reports an extra increment for each step from the first instability on.

    Until fibres break, it uses load control, or arc-length control if it `follows_arc`.
    """

    _newton: CrackNewton

    def __init__(
        self,
        equilibrium: Equilibrium,
        state: PlateState,
        targets: Sequence[float],
        duration: float,
        *,
        follows_arc: bool,
    ) -> None:
        super().__init__(equilibrium, state, targets, duration)
        self._newton, self.passes_peaks = CrackNewton(equilibrium), follows_arc
        sections = filter(follows_rupture, equilibrium.model.points.sections)
        has_energy = all(each.has_fracture_energy for each in sections)
        self._parted, self._peak_tolerance = WITH_ENERGY if has_energy else WITHOUT_ENERGY
        self.load = self.peak = 0.0
        """The `_load` in the direction of the present leg, and its largest value in that leg."""
        self.load_rate = self.dissipation_rate = 0.0
        """The derivatives of the load and of the dissipated energy, as the load factor advances."""
        self.has_broken = False
        """Whether fibres have softened in this leg."""

    def _set_direction(self, direction: float) -> None:
        if direction != self.direction:
            self.load, self.peak, self.has_broken = 0.0, 0.0, False
            self.load_rate, self.dissipation_rate = np.inf, 0.0
        super()._set_direction(direction)

    def _follow(self, start: float, target: float, end_time: float) -> Iterator[None]:
        self._increment = abs(target - start)
        if self.passes_peaks and not self.has_broken:
            # An arc-length step gives up at the first rupture, and `_cross` then takes over.
            self._newton.plan(0.0, target, may_soften=False)
            yield from super()._follow(start, target, end_time)
        else:
            yield from self._cross(target, end_time)

    def _cross(self, target: float, end_time: float) -> Iterator[None]:
        """Step to the target or to failure. Far below the peak, a step that fails ends the run."""
        cracks, path = self.equilibrium.model.shells.cracks, []
        try:
            while self.load_factor != target and not self.has_failed:
                path.append((cracks.energies[0], self.load))
                if len(path) > MAX_STEPS or self._is_idle(path):
                    raise self._failure(self.load_factor, target)
                yield from self._take_step(target)
            return
        except ConvergenceError:
            if not self.is_past_peak:
                raise
        self.has_failed = True
        logger.warning(
            "The crack could not be followed below %.0f %% of the peak load, so the run ends "
            "there. The dissipated energy is incomplete. The peak holds, unless something would "
            "have stopped the crack.",
            100 * self.load / self.peak,
        )

    def _is_idle(self, path: list[tuple[float, float]]) -> bool:
        """Return whether the last steps of a `path` of energies and loads have led nowhere."""
        if not (self.is_past_peak and len(path) > IDLE_STEPS):
            return False
        limits = self._largest_budget(self.state.last), IDLE_LOAD * self.peak
        return bool((np.ptp(path[-IDLE_STEPS:], axis=0) < limits).all())

    def _take_step(self, target: float) -> Iterator[None]:
        """Commit one step. Yield before and after it, at the first rupture and past a peak."""
        has_fallen = self.has_broken and self.load < self._parted * self.peak > 0
        if (step := self._recovered(target) if has_fallen else self._next(target)) is None:
            self.has_failed = True
            return
        breaks = bool(step.state.shells.softening.any())
        is_shown = self._newton.is_controlled or not step.is_balanced
        is_shown |= self._load(step.state) < self.peak if self.has_broken else breaks
        if is_shown and self.state.substeps:
            yield
        self.has_broken |= breaks
        self._accept(step if step.is_balanced else self._settled(step.state, target), target)
        if is_shown and self.load_factor != target:
            yield

    def _next(self, target: float) -> _Step:
        """Find the next state. It is out of balance if no equilibrium lies along the crack."""
        newton, distance, here = self._newton, self.equilibrium.distance, self.state.displacements
        longest, failures, cuts, budget = np.inf, 0, 0, newton.budget
        while True:
            change = self._change(target, longest)
            step = change * self.rate if self.has_broken else self._predicted_step(change)
            short = LATER_ENTRY if self.has_broken else FIRST_ENTRY
            may_soften = bool(self.dissipation_rate) or distance(step) <= short * distance(here)
            predicted = self.dissipation_rate * self.direction * change
            is_controlled = bool(predicted) and not self.stable
            newton.plan(predicted, target, may_soften=may_soften, is_controlled=is_controlled)
            newton.keeps_even = not failures
            factor = target if change == target - self.load_factor else self.load_factor + change
            size = abs(change) / self._increment
            trial = here + step, factor, min(size, 1.0) * self._dt
            may_snap = self.equilibrium.has_finite_rotations and size <= 1 / 8
            found = newton.solve(*trial, self.state.peak_stress, may_snap=may_snap)
            if found and newton.last and self._load(found) < -LOAD_CHANGE * self.peak < 0:
                found = None  # A real plate would jump, and not be pushed back.
            if found and self._may_have_peaked(found, change, cuts):
                longest = abs(change) / 2
            elif found and cuts < 2 and self._is_too_far(found):
                longest, newton.budget = abs(change) / 2, newton.budget / 2
            elif found:
                return _Step(found, True, cuts > 0)
            elif newton.last is None and self.dissipation_rate:
                self._predict_unloaded()
            elif newton.last is None or newton.was_too_long:
                is_small = size <= 1 / 16 and abs(change) <= SMALLEST_RELATIVE_STEP * abs(factor)
                if not newton.was_too_long and (is_small or size <= SMALLEST_STEP):
                    raise self._failure(self.load_factor, target)
                longest = abs(change) / 2
            elif failures < len(RETRIES):
                if not failures:
                    first, reach = (trial, newton.last.state), abs(change)
                    budget = max(newton.budget, LEAST_BUDGET * self._largest_budget(first[1]))
                newton.budget, longest = RETRIES[failures] * budget, RETRIES[failures] * reach
                failures += 1
            else:
                newton.budget = budget
                return self._forced(*first, target)
            cuts += 1
            if not self.dissipation_rate:
                self.step_size = min(self.step_size, longest / self._increment)

    def _unloading(self) -> TrialState:
        """Evaluate the committed state again, which gives it the tangent of unloading."""
        here = self.equilibrium.evaluate(self.state.displacements, self.load_factor, 0.0, 0.0)
        return here or self.state.last

    def _predict_unloaded(self) -> None:
        """Predict with the unloading tangent, since the softening fibres have nothing left."""
        self.rate, self.stable = self._rate_and_stability(self._unloading())
        self.load_rate, self.dissipation_rate = np.inf, 0.0

    def _change(self, target: float, longest: float) -> float:
        """Predict the change of the load factor in the next step, of at most the size `longest`."""
        ahead = self.step_size * self._increment
        if self.dissipation_rate:
            ahead = self._newton.budget / self.dissipation_rate
            falls = ahead * self.load_rate < 0
            room = min(LOAD_CHANGE * self.peak, LOAD_FALL * self.load if falls else np.inf)
            if self.peak > 0 and self.load_rate:
                longest = min(longest, room / abs(self.load_rate))
            distance = self.equilibrium.distance
            longest = min(longest, distance(self.state.displacements) / distance(self.rate) / 2)
        ahead, left = float(np.clip(ahead, -longest, longest)), target - self.load_factor
        # A step is lengthened a little if that saves a short one.
        return left if ahead > 0.9 * abs(left) else self.direction * ahead

    def _may_have_peaked(self, found: TrialState, change: float, cuts: int) -> bool:
        """Return whether the load has fallen in a step, perhaps from above its peak so far."""
        load, rise = self._load(found), self.load_rate * self.direction * change
        is_falling = load < self.load or self._newton.is_controlled
        could_peak = self.load + rise > (1 + self._peak_tolerance) * max(self.peak, load) > 0
        return is_falling and could_peak and bool(found.shells.softening.any()) and cuts < 20

    def _is_too_far(self, found: TrialState) -> bool:
        change = abs(self._load(found) - self.load)
        return self._newton.is_controlled and change > TOO_FAR * LOAD_CHANGE * self.peak

    def _forced(self, trial: tuple[Any, float, float], last: TrialState, target: float) -> _Step:
        """Return a state in which one element breaks further: the one that softens most in a step's
        prediction, or else in its `last` iterate. That also starts a crack in an even field."""
        equilibrium, displacements = self.equilibrium, self.state.displacements
        ahead = equilibrium.evaluate(*trial, 0.0)
        softening = (ahead if ahead and ahead.shells.softening.any() else last).shells.softening
        elements = equilibrium.model.points.elements
        is_own = elements == elements[softening.argmax()]
        here = self._unloading()
        forces = here.shells.assembler.forces(here.shells.stresses * is_own[:, None])
        opening = equilibrium.tangent(here).solve(forces)
        for size in FORCED_OPENINGS:
            state = equilibrium.evaluate(displacements + size * opening, self.load_factor, 0.0, 0.0)
            if state and state.shells.softening.max() > FORCED_LOSS:
                return _Step(state, False, True)
        raise self._failure(self.load_factor, target)

    def _settled(self, forced: TrialState, target: float) -> _Step:
        """Commit a state that is out of balance, and unload the plate until it is in balance."""
        self.equilibrium.model.shells.cracks.is_forced = True
        self.state.commit(self._newton, forced)
        for fraction in UNLOADING ** np.arange(1, 6):
            if found := self._jumped((fraction - 1) * abs(self.load), target):
                return _Step(found, True, True)
        raise self._failure(self.load_factor, target)

    def _recovered(self, target: float) -> _Step | None:
        """Load a plate again whose load has fallen away. Return None if it carries nothing, and has
        failed. What does not crack, such as a strap of metal, may have arrested the crack."""
        least = self._parted * self.peak
        found = self._jumped(least + LOAD_CHANGE * self.peak - self.load, target)
        if not (found and self._load(found) > least + LOAD_CHANGE * self.peak / 2):
            return None
        self.equilibrium.model.shells.cracks.is_forced = True
        return _Step(found, True, True)

    def _jumped(self, rise: float, target: float) -> TrialState | None:
        """Find a stable state by load control, after a step that would `rise` so far if the plate
        were elastic. Fibres may break on the way, through states that are not in equilibrium."""
        equilibrium, displacements = self.equilibrium, self.state.displacements
        here = self._unloading()
        rate = equilibrium.rate(system := equilibrium.tangent(here), here)
        if not (load_rate := self._load_rate(system.matrix @ rate)) > 0:
            return None
        factor = self.load_factor + self.direction * rise / load_rate
        factor = min(factor, target, key=lambda x: self.direction * x)
        newton = Newton(equilibrium)
        newton.start_from(here)
        guess = displacements + (factor - self.load_factor) * rate
        found = newton.solve(guess, factor, 0.0, self.state.peak_stress, may_snap=True)
        self._newton.plan(0.0, target)
        self._newton.iterations += newton.iterations
        return found

    def _accept(self, step: _Step, target: float) -> None:
        """Commit a step, and prepare the prediction of the next."""
        found, newton, equilibrium = step.state, self._newton, self.equilibrium
        own = newton.last if found.shells.softening.any() else None
        system = own.system if own else equilibrium.tangent(found)
        rate = equilibrium.rate(system, found)
        stable = not system.unstable_modes(own.gradient) if own else equilibrium.is_stable(system)
        self._commit(found, rate, stable)
        self.load_rate = self._load_rate(system.matrix @ rate)
        self.dissipation_rate = 0.0
        if own:
            slope = self.direction * float(newton.dissipation(found.shells, found.shells)[1] @ rate)
            self.dissipation_rate = 0.0 if stable and slope < 0 else slope
        if newton.was_easy and not step.was_cut:
            self.step_size *= 2
            newton.budget = np.clip(
                4 * own.dissipation if own else 0, *newton.budget * np.array([1, 2])
            )
        newton.budget = min(newton.budget, self._largest_budget(found))
        # Below its peak the plate is reloaded in long steps, however short the increments are.
        longest = self._longest
        if self.load < self.peak and self.load_rate > 0:
            longest = max(2 * LOAD_CHANGE * self.peak / self.load_rate / self._increment, longest)
        self.step_size = longest if own else min(self.step_size, longest)

    def _largest_budget(self, state: TrialState) -> float:
        model, shells = self.equilibrium.model, state.shells
        stored = abs(model.points.areas @ np.vecdot(shells.stresses, shells.strains)) / 2
        return float(max(OF_STORED * stored, OF_DISSIPATED * model.shells.cracks.energies[0]))

    def _commit(self, found: TrialState, rate: NDArray[Any], stable: bool) -> None:
        super()._commit(found, rate, stable)
        self.equilibrium.model.shells.cracks.is_forced = False
        self.load = self._load(found)
        self.peak = max(self.peak, self.load)
        self.furthest = max(self.furthest, self.load_factor, key=lambda x: self.direction * x)

    @property
    def is_past_peak(self) -> bool:
        return self.has_broken and self.load < (1 - LOAD_CHANGE) * self.peak

    def _failure(self, start: float, target: float) -> ConvergenceError:
        if not self.has_broken:
            return super()._failure(start, target)
        return ConvergenceError(
            f"No equilibrium was found beyond the load factor {self.load_factor:.6g}, after fibres "
            "had broken. The plate may fail there, but its peak load is not certain, and the "
            "dissipated energy is incomplete. Refine the mesh along the crack, or change "
            "`increments`."
        )

    def _load(self, state: TrialState) -> float:
        """Return the work of the loads and reactions on the elastic motion of this leg. Under a
        change of temperature, the load factor stands for it."""
        direction, motion = self.equilibrium.schedule.direction, self.equilibrium.elastic_rate
        if direction.temperatures is not None:
            return self.direction * state.load_factor
        work = state.forces @ direction.prescribed + state.trial.loading.forces @ motion
        return self.direction * float(work)

    def _load_rate(self, force_rates: NDArray[Any]) -> float:
        direction, motion = self.equilibrium.schedule.direction, self.equilibrium.elastic_rate
        if direction.temperatures is not None:
            return 1.0
        reactions = (force_rates - direction.forces) @ direction.prescribed
        return float(reactions + direction.forces @ motion)

    def snapshot(self) -> dict[str, NDArray[Any]]:
        values = [self._newton.budget, *(getattr(self, name) for name in _SAVED)]
        return super().snapshot() | {"crack": np.array(values, float)}

    def restore(self, arrays: Restart) -> bool:
        if "crack" in arrays:
            self._newton.budget, *values = arrays["crack"].tolist()
            for name, value in zip(_SAVED, values, strict=True):
                setattr(self, name, type(getattr(self, name))(value))
        return super().restore(arrays)
