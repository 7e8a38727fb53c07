"""Steps of the load factor, cut when they fail and regrown when they are easy."""

from sca_plate import ConvergenceError
from sca_plate.toolkit import FloatArray

from .path import Path

# A failed step is not cut below this share of the load factor, or of an increment near zero.
FINEST = 1e-3
FINEST_STRIDE = 1e-6


def reach(path: Path, start: float, target: float, dt: float) -> None:
    """Commit the steps of one increment, which takes the time `dt`."""
    progress = path.progress
    left, was_cut = 1.0, False
    while left > 0:
        stride = min(progress.stride, left)
        factor = target - (left - stride) * (target - start)
        change = factor - progress.load_factor
        # A softening plate that snaps back has far to go, however short the step.
        state = path.attempt(
            _predict(path, change), factor, stride * dt, patient=path.equilibrium.softens
        )
        if state is None:
            is_fine = stride <= 1 / 16 and abs(change) <= FINEST * abs(factor)
            if is_fine or stride <= FINEST_STRIDE:
                raise ConvergenceError(
                    f"No equilibrium was found on the way to the load factor {target:.6g}. The "
                    f"last converged load factor is {progress.load_factor:.6g}, where the plate "
                    "has probably collapsed. Lower the load. To go past a peak, prescribe a "
                    "displacement or use `arc_length`; damage may need a `relaxation_time`."
                )
            progress.stride, was_cut = stride / 2, True
            continue
        path.commit(state, *path.outlook(state))
        if path.was_easy and not was_cut:
            progress.stride = min(2 * progress.stride, 1.0)
        left, was_cut = left - stride, False


def _predict(path: Path, change: float) -> FloatArray:
    """Along the parabola with the present rate through the previous state, if that is smooth."""
    progress, distance = path.progress, path.equilibrium.distance
    straight = progress.last_change * progress.rate
    bend = straight - progress.last_step
    if not distance(bend) < 0.5 * distance(straight):
        return change * progress.rate
    return change * progress.rate + min((change / progress.last_change) ** 2, 1.0) * bend
