"""The factor of a load or of a moving support as a function of time, from the rows of a table."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from sca_plate.toolkit import FloatArray

# A row is a sample of a smooth motion if rounding its corner moves the history by less than this
# fraction of its range. A sine wave passes with 11 rows or more to a period.
SMOOTH_CORNER = 0.02
# The acceleration jumps at a row if its second difference is this fraction of its largest value. A
# sine wave of 11 rows has 0.32, and the rounding of a table's digits can give up to 4.
ACCELERATION_JUMP = 0.5


class LoadHistory:
    """A function of time that is linear between the rows, and constant before and after them.

    A support that followed straight lines would feel an impact at every row, and its reaction would
    depend on the time step. So where its rows sample a smooth motion, a spline joins them. It
    is quintic, since the reactions depend on its second derivative.
    """

    def __init__(self, rows: FloatArray, *, moves_support: bool) -> None:
        self._times, self._factors = times, factors = rows.T
        self._splines: dict[int, BSpline] = {}
        self.impacts: FloatArray = times[:0]
        """The times after the start at which a support may strike the plate."""
        if not moves_support:
            return
        steps = np.diff(times)
        slopes = np.diff(factors) / np.where(steps > 0, steps, np.inf)
        # A parabola departs from its chord by its change of slope times its length, over 8.
        rounding = np.abs(np.diff(slopes)) * np.maximum(steps[:-1], steps[1:]) / 8
        is_corner, is_jump = np.ones(len(times), bool), steps[:-1] * steps[1:] == 0
        is_corner[1:-1] = (rounding > SMOOTH_CORNER * np.ptp(factors)) | is_jump
        while True:
            self._corners, self._splines = np.flatnonzero(is_corner), {}
            for first, last in pairwise(self._corners.tolist()):
                if last > first + 1:
                    own = rows[first : last + 1].T
                    self._splines[first] = spline = make_interp_spline(*own, min(5, last - first))
                    # Between uneven rows a spline can overshoot, and such rows become corners.
                    between = np.linspace(own[0, :-1], own[0, 1:], 7)
                    swings = np.abs(spline(between) - np.interp(between, *own)).max(axis=0)
                    wide = first + np.flatnonzero(swings > 1.5 * SMOOTH_CORNER * np.ptp(factors))
                    is_corner[wide] = is_corner[wide + 1] = True
            if is_corner.sum() == len(self._corners):
                break
        accelerations = np.diff(slopes) / np.maximum(steps[:-1] + steps[1:], np.finfo(float).tiny)
        accelerations *= ~is_corner[1:-1]
        jerks = np.abs(np.diff(accelerations, 2))
        noise = 1e-9 * np.abs(slopes).max(initial=0) / (np.ptp(times) or 1)
        is_corner[2:-2] |= jerks > ACCELERATION_JUMP * np.abs(accelerations).max(initial=0) + noise
        self.impacts = times[is_corner & (times > 0)]

    def __call__(self, time: float) -> float:
        if self._splines and self._times[0] < time < self._times[-1]:
            first = self._corners[np.searchsorted(self._times[self._corners], time, "right") - 1]
            if first in self._splines:
                return float(self._splines[first](time))
        return float(np.interp(time, self._times, self._factors))
