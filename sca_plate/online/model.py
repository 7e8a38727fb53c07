"""The equations of a cell, as Newton's method sees them. Each method has its own `Model`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ..toolkit import FloatArray, IntArray
from .batch import Batch
from .cluster_law import ClusterLaw

NEGLIGIBLE_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """The offline tensors of a method. Every field but `law` is an array, saved under its name.

    The state of a point is its `strain`, the `offset` of its resultants from the elastic ones, the
    `unknowns` that give its cluster strains beyond the elastic ones, and the laws' histories. So
    an elastic step changes nothing but `strain`.

    An iterate is a trial state with its `residual`, and `error`, the residual's relative size.
    """

    name: ClassVar[str]
    tolerance: ClassVar[float] = 1e-8
    """The `error` at which an iterate has converged."""

    law: ClusterLaw
    labels: IntArray
    """(pixels,): each pixel's cluster, or -1 for a void that has none."""
    stiffness: FloatArray
    """(k, k): the elastic ABD-S."""
    concentration: FloatArray
    """(k, 6 or k, clusters): the elastic cluster strains under each unit strain of the plate."""

    @property
    def components(self) -> int:
        return len(self.stiffness)

    @property
    def clusters(self) -> int:
        return self.concentration.shape[2]

    @property
    def unknown_count(self) -> int:
        return self.components * self.clusters

    @property
    def work_size(self) -> int:
        """Roughly, the numbers that one point needs while it is solved."""
        return 100 * self.clusters + sum(25 * len(group.rule.height) for group in self.law.groups)

    def initial_state(self, count: int) -> Batch:
        return {
            "strain": np.zeros((count, self.components)),
            "offset": np.zeros((count, self.components)),
            "unknowns": np.zeros((count, self.unknown_count)),
            **self.law.initial_history(count),
        }

    def strains(self, strain: FloatArray, unknowns: FloatArray) -> FloatArray:
        """(n, k, clusters), in the coordinates that `law` expects."""
        result = strain @ self.concentration.reshape(self.components, -1)
        result += unknowns
        return result.reshape(len(strain), self.components, -1)

    def stays_elastic(self, start: Batch, strain: FloatArray, dt: float) -> NDArray[np.bool_]:
        """(n,): the points whose step is elastic, so that nothing need be solved."""
        if not self.law.groups:
            return np.ones(len(strain), dtype=bool)
        return self.law.stays_elastic(self.strains(strain, start["unknowns"]), start, dt)

    @abstractmethod
    def evaluate(self, start: Batch, strain: FloatArray, unknowns: FloatArray, dt: float) -> Batch:
        """The iterate at these unknowns, a step `dt` after the state `start`."""

    def stiffened(self, iterate: Batch, share: FloatArray) -> Batch:
        """The iterate with a `share` (n,) of its tangents replaced by those of unloading."""
        if share.max() < NEGLIGIBLE_SHARE:
            return iterate
        weight = share.reshape(-1, 1, 1, 1, 1)
        loss = (1 - weight) * iterate["loss"]
        if self.law.softens:
            strains = self.strains(iterate["strain"], iterate["unknowns"])
            loss += weight * self.law.update(strains, iterate, 0.0)["loss"]
        return iterate | {"loss": loss}

    @abstractmethod
    def correction(self, iterate: Batch, accuracy: FloatArray) -> FloatArray:
        """Newton's step, to a relative `accuracy`."""

    def slope(self, iterate: Batch, step: FloatArray) -> FloatArray:
        """(n,): the work of the unbalanced forces along `step`; negative is downhill."""
        return np.vecdot(iterate["residual"], step)

    @abstractmethod
    def finish(self, iterate: Batch) -> Batch:
        """For converged iterates: `offset`, `tangent` (n, k, k), anything else that the state
        needs, and `sensitivity` (n, k, unknowns), the unknowns' derivative in the strain."""

    def outside_training(self, strain: FloatArray) -> float:
        """The largest of these strains, as a multiple of what the model was made for."""
        return 0.0


def relative_size(residual: FloatArray, scale: FloatArray) -> FloatArray:
    """(n,): the norm of each residual over its `scale`, and zero where both vanish."""
    return np.sqrt(square_norm(residual)) / np.maximum(scale, np.finfo(float).tiny)


def square_norm(values: FloatArray) -> FloatArray:
    flat = values.reshape(len(values), -1)
    return np.vecdot(flat, flat)


def total(per_mechanism: FloatArray) -> FloatArray:
    """The sum over the mechanisms, without a copy when there is only one."""
    return per_mechanism[:, 0] if per_mechanism.shape[1] == 1 else per_mechanism.sum(axis=1)
