"""The equations of a cell, as Newton's method sees them. Each method has its own model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..toolkit import FloatArray, IntArray
from .cluster_law import ClusterLaw, LawResponse
from .elastic_fields import ElasticFields
from .state import CellState, Inexact, Iterate, Solution, StateType

NEGLIGIBLE_SHARE = 1e-3

IterateType = TypeVar("IterateType", bound=Iterate[Any])


@dataclass(frozen=True, eq=False)
class CellModel(ElasticFields, ABC, Generic[StateType, IterateType]):
    """The offline tensors of a method. Every field but `law` is an array, saved under its name.

    The `strain` of its states and methods is the loads of `ElasticFields`.
    """

    name: ClassVar[str]
    tolerance: ClassVar[float] = 1e-8
    """The `error` at which an iterate has converged."""
    corrects: ClassVar[bool] = False
    """Whether `finish` corrects the resultants for the residual, so that a step may be `Inexact`."""

    law: ClusterLaw
    labels: IntArray
    """(points,): each strain point's cluster, or -1 for a void that has none."""

    @property
    def clusters(self) -> int:
        return self.concentration.shape[2]

    @property
    def unknown_count(self) -> int:
        return self.concentration[0].size

    @property
    def work_size(self) -> int:
        """Roughly, the numbers that one point needs while it is solved."""
        return 100 * self.clusters + sum(25 * group.history_shape[1] for group in self.law.groups)

    @abstractmethod
    def initial_state(self, count: int) -> StateType:
        """That of `count` unloaded points."""

    def _unloaded(self, count: int) -> CellState:
        """The part of `initial_state` that all methods share."""
        return CellState(
            strain=np.zeros((count, self.load_count)),
            offset=np.zeros((count, self.components)),
            unknowns=np.zeros((count, self.unknown_count)),
            histories=self.law.initial_histories(count),
        )

    def strains(self, strain: FloatArray, unknowns: FloatArray) -> FloatArray:
        """(n, c, clusters), in the coordinates that `law` expects."""
        result = strain @ self.load_fields.reshape(self.load_count, -1)
        result += unknowns
        return result.reshape(len(strain), -1, self.clusters)

    def law_strains(self, state: CellState) -> FloatArray:
        """(n, 6, clusters), as the laws' groups take them."""
        return self.law.cluster_strains(self.strains(state.strain, state.unknowns))

    def yield_ratio(self, start: StateType, strain: FloatArray, dt: float) -> FloatArray:
        """(n,), as in `ClusterLaw`. Up to 1 a step is elastic, so that nothing need be solved."""
        if not self.law.groups:
            return np.zeros(len(strain))

        def usage_at(loads: FloatArray, dt: float) -> FloatArray:
            strains = self.strains(loads, start.unknowns)
            return self.law.yield_ratio(strains, self.temperature(loads), start.histories, dt)

        usage = usage_at(strain, dt)
        # An elastic step keeps the offset, which a nonlinear elastic law gives back on unloading.
        if self.law.users_laws and (keeps := (usage <= 1) & start.offset.any(axis=1)).any():
            usage[keeps & np.isinf(usage_at(start.strain, 0.0))] = np.inf
        return usage

    def unloading(self, state: CellState) -> LawResponse:
        """The laws' response at a state, from its own history and in no time."""
        strains = self.strains(state.strain, state.unknowns)
        return self.law.update(strains, self.temperature(state.strain), state.histories, 0.0)

    @abstractmethod
    def evaluate(
        self, start: StateType, strain: FloatArray, unknowns: FloatArray, dt: float
    ) -> IterateType:
        """The iterate at these unknowns, a step `dt` after the state `start`."""

    def stiffened(self, iterate: IterateType, share: FloatArray) -> IterateType:
        """The iterate with a `share` (n,) of its tangents replaced by those of unloading."""
        if share.max() < NEGLIGIBLE_SHARE:
            return iterate
        weight = share.reshape(-1, 1, 1, 1, 1)
        tangent_reduction = (1 - weight) * iterate.tangent_reduction
        if self.law.softens:
            tangent_reduction += weight * self.unloading(iterate.state).tangent_reduction
        return replace(iterate, tangent_reduction=tangent_reduction)

    @abstractmethod
    def correction(self, iterate: IterateType, accuracy: FloatArray) -> FloatArray:
        """Newton's step, to a relative `accuracy`."""

    def slope(self, iterate: IterateType, step: FloatArray) -> FloatArray:
        """(n,): the work of the unbalanced forces along `step`; negative is downhill."""
        return np.vecdot(iterate.residual, step)

    @abstractmethod
    def finish(self, iterate: IterateType, inexact: Inexact | None = None) -> Solution:
        """The final state of iterates, and its derivatives. Unless `inexact`, they have converged."""

    def offset(self, state: StateType) -> FloatArray:
        """(n, k): the `CellState.offset` of an iterate's state, with its local strains held."""
        return state.offset

    def final_state(self, iterate: IterateType) -> CellState:
        """That of `finish`, where the derivatives are not wanted."""
        return self.finish(iterate).state

    @property
    def law_labels(self) -> IntArray:
        """`labels`, with -1 for points whose materials take no part in the clusters' law."""
        return self.labels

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
