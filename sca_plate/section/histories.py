"""The strain histories that a caller gives for a replay, checked once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..solver.model import CellModel
from ..toolkit import FloatArray, InputError
from .microstate import checked_temperature


class CheckedHistories(NamedTuple):
    strains: FloatArray
    """(steps, n, c)"""
    time_steps: FloatArray
    """(steps,)"""
    temperatures: FloatArray
    """(steps, n, 2), and zero if none were given."""


def checked_histories(
    model: CellModel, strains: ArrayLike, time_steps: ArrayLike, temperatures: ArrayLike | None
) -> CheckedHistories:
    """NumPy would broadcast many a wrong shape, and give wrong numbers."""
    values = np.asarray(strains, dtype=float)
    if values.ndim != 3 or values.shape[2] != model.components:
        raise InputError(
            f"its shape is {values.shape}. Give (steps, points, {model.components}), also for one "
            "point.",
            "strains",
        )
    steps, count, _ = values.shape
    durations = with_shape(time_steps, (steps,), "time_steps")
    if not ((durations >= 0) & (durations < np.inf)).all():
        raise InputError("one is not allowed. Give finite times of 0 or more.", "time_steps")
    heat: FloatArray = np.zeros((steps, count, 2))
    if temperatures is not None:
        heat = with_shape(temperatures, heat.shape, "temperatures")
        checked_temperature(model, heat.reshape(-1, 2), steps * count)
    return CheckedHistories(values, durations, heat)


def with_shape(given: ArrayLike, shape: tuple[int, ...], key: str) -> FloatArray:
    values = np.asarray(given, dtype=float)
    if values.shape != shape:
        raise InputError(f"its shape is {values.shape}. Give {shape}, to match the strains.", key)
    return values
