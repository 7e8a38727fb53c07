"""Steps of the load factor, cut when they fail and regrown when they are easy."""

from collections.abc import Callable

from sca_plate import ConvergenceError
from sca_plate.toolkit import FloatArray

from .equilibrium import Equilibrium
from .equilibrium_path import EquilibriumPath

# A failed step is not cut below this share of the load factor, or of an increment near zero.
FINEST = 1e-3
FINEST_STEP = 1e-6


def reach(
    path: EquilibriumPath,
    start: float,
    target: float,
    dt: float,
    may_use_arc_length: Callable[[], bool] = lambda: False,
) -> None:
    """Commit the steps of one increment, which takes the time `dt`.

    After a failure, `may_use_arc_length` tells whether that control is off and could be used.
    """
    continuation = path.continuation
    left, was_cut = 1.0, False
    while left > 0:
        step_size = min(continuation.step_size, left)
        factor = target - (left - step_size) * (target - start)
        change = factor - continuation.load_factor
        # A softening plate or a shell that snaps has far to go, however short the step.
        patient = path.equilibrium.softens or (path.equilibrium.rotates and step_size <= 1 / 8)
        state = path.attempt(_predict(path, change), factor, step_size * dt, patient=patient)
        if state is None:
            is_fine = step_size <= 1 / 16 and abs(change) <= FINEST * abs(factor)
            if is_fine or step_size <= FINEST_STEP:
                raise ConvergenceError(
                    f"No equilibrium was found on the way to the load factor {target:.6g}. The "
                    f"last converged load factor is {continuation.load_factor:.6g}, where "
                    + _advice(path.equilibrium, target != start, may_use_arc_length())
                )
            continuation.step_size, was_cut = step_size / 2, True
            continue
        path.commit(state, *path.predictor(state))
        if path.was_easy and not was_cut:
            continuation.step_size = min(2 * continuation.step_size, 1.0)
        left, was_cut = left - step_size, False


def _advice(equilibrium: Equilibrium, is_moving: bool, has_arc_length: bool) -> str:
    """What has probably happened, and the remedies that apply. A load that is held has no peak."""
    direction = equilibrium.schedule.direction
    is_forced = equilibrium.on_free(direction.forces).any()
    applies = {"prescribe a displacement": is_forced, "use `arc_length`": has_arc_length}
    remedies = [remedy for remedy in applies if applies[remedy]]
    advice = "the plate has probably collapsed. Lower the load."
    if not is_forced and direction.prescribed.any():
        advice = "the plate has probably collapsed or snapped back. Prescribe a smaller motion."
    if remedies and is_moving:
        advice += f" To go past a peak, {' or '.join(remedies)}."
    return advice + relaxation_advice(equilibrium)


def relaxation_advice(equilibrium: Equilibrium) -> str:
    """A sentence to append to a failure, if a law softens without viscosity."""
    laws = (law for each in equilibrium.discrete.points.sections for law in each.cell.materials)
    if any(getattr(law, "relaxation_time", None) == 0 for law in laws):
        return " Damage may need a `relaxation_time`."
    return ""


def _predict(path: EquilibriumPath, change: float) -> FloatArray:
    """Along the parabola with the present rate through the previous state, if that is smooth."""
    continuation, distance = path.continuation, path.equilibrium.distance
    straight = continuation.last_change * continuation.rate
    bend = straight - continuation.last_step
    if not distance(bend) < 0.5 * distance(straight):
        return change * continuation.rate
    return change * continuation.rate + min((change / continuation.last_change) ** 2, 1.0) * bend
