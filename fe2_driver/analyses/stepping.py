"""What static and transient steps share: a path of converged states, and its summary."""

import logging
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import InputError

from ..fem.discrete_plate import DiscretePlate
from ..fem.loading import Loading
from ..fem.unknowns import TRANSLATIONS
from ..results.increments import AnalysisSummary, Increment
from ..results.margins import has_yielded, largest_value, with_peaks
from ..solvers.equilibrium import Equilibrium
from ..solvers.equilibrium_path import Continuation, EquilibriumPath
from .analysis import Restart, Solver
from .buckling import buckling_factor_below, largest_compression
from .stages import Stage

logger = logging.getLogger(__name__)

SHAPE, TURNS = "unloaded_shape", "turns"
# In a shell's state since its drilling rotations are left free. Older equations differ a little.
FREE_DRILLING = "free_drilling"
# For an increment: the factor up to which it has been checked, and any buckling factor below that.
# A run asks for its summary many times, and each check is a factorisation.
_BUCKLING_FACTORS: WeakKeyDictionary[Increment, tuple[float, float | None]] = WeakKeyDictionary()


class PathSolver(Solver):
    def __init__(self, stage: Stage, equilibrium: Equilibrium, start: float) -> None:
        """`start` is the load factor, or the time, at which the `stage` stands."""
        self.points = stage.discrete.points
        """The plate's `GaussPoints`, with their sections."""
        self._stage, rest = stage, np.zeros_like(stage.displacements)
        continuation = Continuation(
            stage.displacements, rest, rest, load_factor=start, time=stage.time
        )
        continuation.reported, continuation.peak_stress = stage.reported, stage.peak_stress
        self._path = EquilibriumPath(equilibrium, continuation)
        self._increments = self._advance()

    @abstractmethod
    def _advance(self) -> Iterator[Increment]: ...

    @property
    def load_factor(self) -> float:
        """The last converged load factor. After a failure it may lie beyond the last increment."""
        return self._path.continuation.load_factor

    def __next__(self) -> Increment:
        return next(self._increments)

    def state(self) -> dict[str, NDArray[Any]]:
        """The state after the increment last yielded, for `restart` in `solve`.

        Returns:
            Plain arrays by name. They fit only these sections, so save those with them.
        """
        return self._plate_state() | self._stage.microstates.snapshot()

    def _plate_state(self) -> dict[str, NDArray[Any]]:
        shape = {SHAPE: self._stage.shape.copy()} if self._path.equilibrium.large_deflection else {}
        if self._stage.discrete.layout.mesh.is_shell:
            shape[TURNS] = self._stage.turns.copy()
            shape[FREE_DRILLING] = np.array(True)
        return self._path.continuation.arrays() | shape

    def _restore(self, arrays: Restart) -> None:
        problem = "this is not the state of a solver of this plate. Start from the beginning."
        own = self._plate_state()
        if any(
            x not in arrays or np.shape(arrays[x]) != own[x].shape
            for x in own.keys() - {SHAPE, FREE_DRILLING}
        ):
            raise InputError(problem, "restart")
        try:
            self._stage.microstates.restore(arrays)
        except InputError as error:
            raise InputError(problem, "restart") if error.key == "snapshot" else error from None
        self._path.continuation = Continuation.from_arrays(arrays)
        self._stage.turns[:] = arrays.get(TURNS, 0.0)

    def reached(self) -> Stage:
        end, equilibrium = self._path.continuation, self._path.equilibrium
        return replace(
            self._stage,
            displacements=equilibrium.centred(end.displacements),
            velocities=np.zeros_like(end.displacements),
            accelerations=None,
            factors=equilibrium.schedule.factors(end.load_factor),
            large_deflection=equilibrium.large_deflection,
            time=end.time,
            reported=end.reported,
            peak_stress=end.peak_stress,
        )

    def completed(self, increments: Sequence[Increment]) -> Iterator[Increment]:
        return with_peaks(increments, self.points)

    def summary(self, increments: Sequence[Increment]) -> AnalysisSummary:
        summary = summarised(increments, self._stage, self._path.equilibrium.large_deflection)
        return summary | {"last_load_factor": self.load_factor}


def warn_if_nothing_moves(loadings: Sequence[Loading], stage: Stage, missing: str) -> None:
    """`missing` says what the plate lacks if all the `loadings` are zero."""
    free = stage.discrete.layout.constraints.free
    if all(each.is_zero for each in loadings):
        logger.warning("The plate has %s.", missing)
    elif not any(
        each.prescribed.any() or each.temperatures is not None or (free.T @ each.forces).any()
        for each in loadings
    ):
        logger.warning(
            "All loads act on held nodes, so nothing moves. Check where the loads and supports "
            "are, or refine the mesh."
        )


def summarised(
    increments: Sequence[Increment], stage: Stage, large_deflection: bool
) -> AnalysisSummary:
    layout, last = stage.discrete.layout, increments[-1] if increments else None
    moves = (each.displacements[:, TRANSLATIONS] for each in increments)
    summary = AnalysisSummary(
        load_factor=[each.load_factor for each in increments],
        time=[each.time for each in increments],
        iterations=[each.iterations for each in increments],
        reaction=[each.reaction.tolist() for each in increments],
        reactions={
            name: [x.reactions[name].tolist() for x in increments]
            for name in layout.support_names
            if name
        },
        probes={
            name: {
                key: [each.probes[name][key] for each in increments]
                for key in layout.unknowns.names
            }
            for name in layout.probes
        },
        maxima={
            name: [float(x.maxima[name].max()) for x in increments]
            for name in (last.maxima if last else ())
        },
        worst=stage.margins.worst_places(increments),
        largest_displacement=[float(np.linalg.norm(each, axis=1).max()) for each in moves],
        last_load_factor=last.load_factor if last else 0.0,
    )
    if last and last.loads:
        summary["loads"] = {name: [each.loads[name] for each in increments] for name in last.loads}
    if last and all(each.energy for each in increments):
        summary["energy"] = {
            name: [each.energy[name] for each in increments] for name in last.energy
        }
    forces = [each.driving_force for each in increments if each.driving_force is not None]
    if last and len(forces) == len(increments):
        summary["driving_force"] = forces
    margin = summary["worst"].get("utilisation")
    if (caveats := stage.margins.caveats(increments)) or margin:
        summary["caveats"] = caveats
    if margin and margin["value"] and not (large_deflection or any(map(has_yielded, increments))):
        summary["factor_of_safety"] = safety = 1 / largest_value(margin)
        if (factor := _buckling_factor(increments, stage.discrete, safety)) is not None:
            caveats.append(
                f"The plate buckles before it yields or fails, at {factor:.3g} times these loads. "
                "The factor of safety does not cover that."
            )
    return summary


def _buckling_factor(
    increments: Sequence[Increment], discrete: DiscretePlate, limit: float
) -> float | None:
    """The lowest below `limit`, for the most compressed increment of each step."""
    factors = []
    for _, own in groupby(increments, attrgetter("step")):
        worst = max(own, key=lambda each: largest_compression(each.steps[-1].resultants))
        checked, factor = _BUCKLING_FACTORS.get(worst, (0.0, None))
        if factor is None and checked < limit:
            loading = discrete.loading({"": worst.load_factor} | worst.loads)
            factor = buckling_factor_below(limit, discrete, worst.steps[-1].resultants, loading)
            _BUCKLING_FACTORS[worst] = limit, factor
        factors += [factor] if factor is not None and factor < limit else []
    return min(factors, default=None)
