"""From converged states to increments, with warnings where the theory ceases to hold."""

import logging

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.configurations import Deflected
from ..fem.loading import combined
from ..fem.microstates import Fields
from ..fem.unknowns import TRANSLATIONS
from ..meshes.facets import unit
from ..results.applicability import has_stiff_membrane
from ..results.increments import Increment
from ..results.margins import MEASURES, increment_peaks
from ..solvers.equilibrium_path import EquilibriumPath
from .buckling import StabilityWatch
from .stages import Stage

logger = logging.getLogger(__name__)

# At this slope von Karman's curvature is an eighth too large.
MODERATE_SLOPE = 0.3
# At this strain the true one is a tenth smaller than the engineering one.
SMALL_STRAIN = 0.2
# A shell's rotations count once half their square is this share of its strain.
NOTABLE_ROTATION = 0.1
# The share of the loads on a free shell that may be out of balance.
LOST_BALANCE = 1e-3
# The sum of a node's rotation vectors is its rotation, while their axes differ by less than this
# many radians times the later one's angle.
SAME_AXIS = 0.02


def largest_strain(strains: FloatArray, thickness: FloatArray | float) -> float:
    """The largest component at either face, of strains (g, c) in plates of a thickness (g,)."""
    at_faces = np.abs(strains[:, :3]) + np.abs(strains[:, 3:6]) * np.reshape(thickness, (-1, 1)) / 2
    return float(max(at_faces.max(initial=0), np.abs(strains[:, 6:]).max(initial=0)))


class Reporter:
    """Each warning is given once in a run, in the first step that has it."""

    def __init__(self, path: EquilibriumPath, stage: Stage, variable: str) -> None:
        """`variable` is what the path's load factor stands for, in words."""
        self._path, self._stage, self._variable = path, stage, variable
        self._discrete = path.equilibrium.discrete
        self._unit_peaks: dict[bool, Fields] = {}
        self._has_checked_membrane = False
        self._stability = StabilityWatch(stage.discrete)

    def report(self, *, checks_stability: bool) -> Increment:
        """The last committed state, with the steps since the last report."""
        path, layout, equilibrium = self._path, self._discrete.layout, self._path.equilibrium
        state, continuation = path.state, path.continuation
        displacements = layout.unknowns.by_node(equilibrium.centred(state.displacements))
        reactions = layout.reactions(state.forces, state.displacements, state.configuration)
        strains, resultants = self._discrete.points.in_element_axes(state.strains, state.resultants)
        self._check_strain()
        if equilibrium.large_deflection:
            self._check_large_deflection()
        else:
            self._check_small_deflection()
            self._check_membrane(strains, resultants)
            if checks_stability:
                self._check_compression()
        continuation.reported += 1
        factors = equilibrium.schedule.factors(state.load_factor)
        increment = Increment(
            number=continuation.reported,
            load_factor=state.load_factor,
            time=continuation.time,
            iterations=path.iterations,
            displacements=displacements,
            reaction=sum(reactions.values(), np.zeros(6))[:3],
            probes=layout.probe(displacements),
            points=self._discrete.points,
            strains=strains,
            resultants=resultants,
            steps=tuple(path.steps),
            step=self._stage.step,
            loads={name: factor for name, factor in factors.items() if name},
            reactions={name: values for name, values in reactions.items() if name},
            **increment_peaks(self._peaks(), equilibrium.microstates.maxima()),
        )
        path.steps, path.iterations = [], 0
        return increment

    def _peaks(self) -> Fields:
        """Those of a linear plate are found once for each sign of the load."""
        state, equilibrium = self._path.state, self._path.equilibrium
        if not (equilibrium.is_linear and state.load_factor and equilibrium.schedule.held.is_zero):
            return equilibrium.microstates.peaks(state.resultants, state.temperatures)
        size, sign = abs(state.load_factor), state.load_factor > 0
        if sign not in self._unit_peaks:
            heat = combined([(1 / size, state.temperatures)])
            self._unit_peaks[sign] = equilibrium.microstates.peaks(state.resultants / size, heat)
        return {
            name: x * size if name in MEASURES else x for name, x in self._unit_peaks[sign].items()
        }

    def _check_compression(self) -> None:
        state, schedule = self._path.state, self._path.equilibrium.schedule
        if share := self._stability.new_share(
            state.resultants, schedule.loading(state.load_factor)
        ):
            self.warn(
                f"the membrane forces are {share:.3g} times those at which the elastic plate "
                "buckles, which a run without `large_deflection` ignores. Set it, with an "
                "`imperfection`."
            )

    def _check_membrane(self, strains: FloatArray, resultants: FloatArray) -> None:
        """Once in a step, since it costs a factorisation."""
        # Thermal strains do no work, and a shell's elements bend in their plane.
        is_exempt = self._path.state.temperatures is not None or self._discrete.layout.mesh.is_shell
        if self._has_checked_membrane or is_exempt or not resultants.any():
            return
        self._has_checked_membrane = True
        if has_stiff_membrane(self._discrete, strains, resultants):
            self.warn(
                "the membrane forces change too fast for the mesh, which makes the plate too stiff "
                "in its plane by about a tenth or more. Refine the mesh, or set `shell = true` for "
                "elements that bend in their plane."
            )

    def _check_strain(self) -> None:
        if (
            largest_strain(self._path.state.strains, self._discrete.points.thicknesses)
            > SMALL_STRAIN
        ):
            self.warn(
                f"a strain passes {SMALL_STRAIN}, and the laws are for small "
                "strain. Check the loads and their units."
            )

    def _check_small_deflection(self) -> None:
        state, layout, points = self._path.state, self._discrete.layout, self._discrete.points
        moves = layout.unknowns.by_node(self._stage.discrete.centred(state.displacements))
        topology = layout.mesh.topology
        at_corners, normals = moves[topology.sides[:, 0]], points.axes[topology.side_element, 2]
        deflection = np.abs(np.vecdot(at_corners[:, TRANSLATIONS], normals)).max()
        # A thin drum swells by more than its thickness, and hardly rotates.
        rotates = not layout.mesh.is_shell or (
            np.abs(moves[:, layout.unknowns.rotations]).max() ** 2 / 2
            > NOTABLE_ROTATION * largest_strain(state.strains, points.thicknesses)
        )
        if deflection > points.thicknesses.min() / 2 and rotates:
            self.warn(
                "the deflection passes half the thickness, where membrane forces may start to "
                "carry the load. Set `large_deflection = true` to include them."
            )

    def _check_balance(self) -> None:
        """The constraint on a free shell's mean motion must carry no force."""
        state, motions = self._path.state, self._discrete.layout.motions
        loads = self._path.equilibrium.schedule.loading(state.load_factor).forces
        size = np.abs(loads) @ motions.scales
        if (
            np.linalg.norm(state.forces @ self._discrete.motions)
            > (LOST_BALANCE + motions.misfit) * size
            > 0
        ):
            self.warn(
                "the loads on the deformed shell are out of balance, and its supports leave it "
                "free to move. The results are those with its mean motion held. Add supports."
            )

    def _check_turns(self) -> None:
        earlier = self._stage.turns[0]
        if not earlier.any():
            return
        unknowns = self._discrete.layout.unknowns
        later = unknowns.by_node(self._path.state.displacements)[:, unknowns.rotations] - earlier
        if np.linalg.norm(np.cross(unit(earlier), later), axis=1).max() > SAME_AXIS:
            self.warn(
                "a node has rotated by more than 180 degrees about an axis that changes, so `rx`, "
                "`ry` and `rz` are no longer its total rotation. Use the displacements."
            )

    def _check_large_deflection(self) -> None:
        shape = self._path.state.configuration
        if not isinstance(shape, Deflected):
            self._check_balance()
            self._check_turns()
        elif np.linalg.norm(shape.slopes, axis=1).max() > MODERATE_SLOPE:
            self.warn(
                f"a slope passes {MODERATE_SLOPE}. Von Karman's theory "
                "holds for moderate rotations only. Set `shell = true` for finite ones."
            )
        continuation, equilibrium = self._path.continuation, self._path.equilibrium
        # Past a peak, or with damage, an unstable state is what the user has asked to see.
        ahead = continuation.last_step @ (equilibrium.metric @ continuation.rate)
        falls = min(continuation.direction * x for x in (continuation.last_change, ahead)) < 0
        expected = equilibrium.softens or falls
        if not continuation.stable and not expected:
            self.warn(
                "the equilibrium is unstable, so a real plate would have "
                "buckled. Set an `imperfection` to follow the buckled shape."
            )

    def warn(self, message: str) -> None:
        """Log a sentence about the present state, unless it has been logged before."""
        if message not in self._stage.warned:
            self._stage.warned.add(message)
            place = self._stage.label, self._variable, self._path.state.load_factor
            # A resumed run knows by its ending that its summary has this warning already.
            ending = {"once": message}
            logger.warning("%sAt the %s %g %s", *place, message, extra=ending)
