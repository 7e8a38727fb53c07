"""Checks of a solution against the assumptions of its theory, its elements and its cells."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sca_plate import Cell
from sca_plate.toolkit import FloatArray

from ..fem.model import Model
from ..fem.recovery import Recovery
from ..fem.unknowns import TRANSLATIONS
from ..meshes.facets import unit
from ..problem.checks import FEWEST_CELLS
from ..solvers.buckling import (
    buckling_factor_below,
    is_compressed,
    largest_compression,
    uniform_buckling_flexibility,
)
from ..solvers.equilibrium import Equilibrium, TrialState
from .increments import Increment

# At this slope s, von Karman's curvature is too large by the factor (1 + s^2)^1.5, about an eighth.
MODERATE_SLOPE = 0.3
# At this engineering strain e, the true strain ln(1 + e) is about a tenth smaller.
SMALL_STRAIN = 0.2
# A shell's rotation matters once half its square, the strain that linear theory leaves out, is this
# fraction of the largest strain. Chosen for an error of about a tenth.
NOTABLE_ROTATION = 0.1
# The fraction of the loads on an unsupported shell that may be out of balance. Chosen well above
# the solver's tolerance.
IMBALANCE = 1e-3
# The sum of a node's successive rotation vectors is its total rotation if they have the same axis.
# This is the error that is allowed in that sum, in radians. Chosen as about one degree.
SAME_AXIS = 0.02
# A run without large deflection warns from this fraction of the buckling load on. Chosen: there, an
# imperfection is magnified by 1 / (1 - 0.75) = 4.
NEAR_BUCKLING = 0.75
# The exact check of buckling is skipped while a cheap estimate of the load ratio, which errs on the
# high side, is this many times below `NEAR_BUCKLING`. Chosen to allow for the estimate's own error.
ESTIMATE_MARGIN = 2.0
# Warn if the jumps in membrane forces between elements do this fraction of all work, which is about
# the error in deflection. Chosen to catch a beam two square quads deep: 0.098, and 11 % too stiff.
MEMBRANE_JUMPS = 0.09
# Beside a crack, this loss of secant stiffness shows a split. Chosen between that of a
# quasi-isotropic laminate with a hole, which is under 0.1, and that of a cross-ply, over 0.5.
SPLIT = 1 / 3
SHORT_WAVES = (
    f"waves that are shorter than {FEWEST_CELLS} cells. A homogenised plate has no motion within "
    "its cells, so it may differ from the real one by several per cent or more."
)


def has_short_waves(model: Model, displacements: FloatArray) -> bool:
    """Return whether a motion (n, d) has `SHORT_WAVES`, judging their length by the mean slope."""
    if not (period := model.points.cell_period):
        return False
    squares = slopes = 0.0
    for group in model.layout.basis.groups:
        at_corners = displacements[group.nodes][..., TRANSLATIONS]
        squares += float(np.vdot(group.areas, ((group.values @ at_corners) ** 2).sum(axis=-1)))
        gradients = group.gradients @ at_corners[:, None]
        slopes += float(np.vdot(group.areas, (gradients**2).sum(axis=(-2, -1))))
    return (2 * np.pi) ** 2 * squares < (FEWEST_CELLS * period) ** 2 * slopes


def _has_stiff_membrane(model: Model, strains: FloatArray, resultants: FloatArray) -> bool:
    """Return whether a flat plate bends in its plane over too few elements. Inputs are in x-y."""
    points = model.points
    work = points.areas @ np.abs(np.vecdot(strains, resultants))
    membrane = np.stack([strains[:, :3], resultants[:, :3]], axis=1)
    if points.areas @ np.abs(np.vecdot(membrane[:, 0], membrane[:, 1])) <= work / 2:
        return False  # Bending does most of the work.
    jumps = Recovery(model.layout.mesh, points).residual(membrane)
    return bool(points.areas @ np.abs(np.vecdot(jumps[:, 0], jumps[:, 1])) > MEMBRANE_JUMPS * work)


def _lies_on_rollers(model: Model, is_broken: NDArray[np.bool_]) -> bool:
    """Return whether a broken element lies on an edge that is held only across itself, as a plane
    of symmetry would hold it, and that is not declared to be one."""
    layout, topology = model.layout, model.layout.mesh.topology
    is_cracked = model.points.element_maxima(is_broken)[topology.side_element]
    sides = np.flatnonzero(is_cracked & topology.on_boundary[topology.side_edge])
    sides = np.setdiff1d(sides, layout.mirrored_sides)
    ends = topology.sides[sides]
    along = unit(np.diff(layout.mesh.points_in_space[ends], axis=1))
    across = np.cross(along, model.points.axes[topology.side_element[sides], 2:])
    held = layout.constraints.projectors()[ends][..., TRANSLATIONS, TRANSLATIONS]
    is_held = [np.vecdot(np.vecdot(held, x[:, None]), x) > 0.5 for x in (across, along)]
    return bool((is_held[0] & ~is_held[1]).all(axis=1).any())


def _is_split(model: Model, increment: Increment, is_broken: NDArray[np.bool_]) -> bool:
    """Return whether an element with whole fibres has lost `SPLIT` of its secant stiffness."""
    points, step = model.points, increment.steps[-1]
    strains = step.strains - points.thermal_strains(step.temperatures)
    elastic = np.vecdot(np.vecdot(points.stiffness, strains[:, None]), strains)
    is_whole = ~points.element_maxima(is_broken)[points.elements]
    is_whole &= ~np.array([_has_metal_layer(x.cell) for x in points.sections])[points.section_index]
    # Where the fibres have little strain, the section is of metal, or flows as a whole.
    is_whole &= increment.maxima["fibre_utilisation"] > 0.25
    return bool((np.vecdot(step.resultants, strains) < (1 - SPLIT) * elastic)[is_whole].any())


def _has_metal_layer(cell: Cell) -> bool:
    return cell.is_laminate and any(law.is_inelastic and law.isotropic for law in cell.materials)


def largest_strain(strains: FloatArray, thickness: FloatArray | float) -> float:
    """Return the largest strain component at either face, for strains (g, c) and thickness (g,)."""
    at_faces = np.abs(strains[:, :3]) + np.abs(strains[:, 3:6]) * np.reshape(thickness, (-1, 1)) / 2
    return float(max(at_faces.max(initial=0), np.abs(strains[:, 6:]).max(initial=0)))


class ValidityChecks:
    """The checks of one step. The costly ones are made as seldom as possible."""

    def __init__(self, model: Model, equilibrium: Equilibrium) -> None:
        """`model` has its rigid motions pinned, unlike the model of a transient `equilibrium`."""
        self._model, self._equilibrium = model, equilibrium
        self._has_checked_membrane = self._has_checked_buckling = self._is_near_buckling = False
        self._has_checked_supports = False

    def warnings(
        self,
        state: TrialState,
        increment: Increment,
        *,
        checks_buckling: bool = True,
        is_past_peak: bool = False,
    ) -> Iterator[str]:
        """Yield a sentence for each assumption that a converged state violates."""
        # The strain within a crack is its opening over the width of an element.
        is_whole = np.broadcast_to(
            increment.maxima.get("fibre_damage", 0) == 0, len(increment.strains)
        )
        if increment.fracture and not is_whole.all():
            yield from self._of_cracks(increment, ~is_whole, is_past_peak)
        else:
            is_whole = np.ones_like(is_whole)
        thicknesses = self._model.points.thicknesses
        strain = largest_strain(state.shells.strains[is_whole], thicknesses[is_whole])
        if strain > SMALL_STRAIN:
            yield (
                f"a strain passes {SMALL_STRAIN}, and the laws are for small strain. Check the "
                "loads and their units."
            )
        if self._equilibrium.has_finite_rotations:
            yield from self._of_finite_rotations(state)
        elif (slopes := state.shells.slopes) is None:
            yield from self._of_small_deflection(state, increment, strain)
            if checks_buckling and (ratio := self._buckling_ratio(state)):
                yield (
                    f"the membrane forces are {ratio:.3g} times those at which the elastic plate "
                    "buckles, which a run without `large_deflection` ignores. Set it, with an "
                    "`imperfection`."
                )
        elif np.linalg.norm(slopes, axis=1).max() > MODERATE_SLOPE:
            yield (
                f"a slope passes {MODERATE_SLOPE}. Von Karman's theory holds for moderate "
                "rotations only. Set `shell = true` for finite ones."
            )

    def _of_cracks(
        self, increment: Increment, is_broken: NDArray[np.bool_], is_past_peak: bool
    ) -> Iterator[str]:
        model, fracture = self._model, increment.fracture
        # In an even field all fibres start to break at once, wherever the crack then opens.
        is_open = increment.maxima["fibre_damage"] > 0.5
        if not fracture["length"][is_broken].all():
            yield (
                "fibres have broken without a fracture energy, so the peak load and all that "
                "follows depend on the mesh. Give the ply a `fracture_energy`."
            )
        elif not self._has_checked_supports and _lies_on_rollers(model, is_open):
            yield (
                "fibres break first beside a support that lets the edge slide. If that is a plane "
                'of symmetry, give it `kind = "symmetry"`, or the crack is twice as tough as it '
                "should be."
            )
        elif not is_past_peak and _is_split(model, increment, is_broken):
            yield (
                "the matrix flows far along the fibres beside a crack, as it does where a ply "
                "splits. A split has no fracture energy, and is as wide as its elements, so the "
                "peak load can rise by 20 % or more as the mesh is refined."
            )
        self._has_checked_supports |= bool(is_open.any())

    def _of_small_deflection(
        self, state: TrialState, increment: Increment, strain: float
    ) -> Iterator[str]:
        model, layout, topology = self._model, self._model.layout, self._model.layout.mesh.topology
        moves = layout.unknowns.by_node(model.centred(state.displacements))
        normals = model.points.axes[topology.side_element, 2]
        deflection = np.abs(np.vecdot(moves[topology.sides[:, 0], TRANSLATIONS], normals)).max()
        # A thin drum swells by more than its thickness, and yet hardly rotates.
        rotates = not layout.mesh.is_shell or (
            np.abs(moves[:, layout.unknowns.rotations]).max() ** 2 / 2 > NOTABLE_ROTATION * strain
        )
        if deflection > model.points.thicknesses.min() / 2 and rotates:
            yield (
                "the deflection passes half the thickness, where membrane forces may start to "
                "carry the load. Set `large_deflection = true` to include them."
            )
        # Thermal strains do no work, and elements with a drilling rotation do bend in their plane.
        is_exempt = state.trial.loading.temperatures is not None or state.shells.drilling.size
        is_exempt = is_exempt or bool(np.any(increment.maxima.get("fibre_damage", 0)))
        if not (self._has_checked_membrane or is_exempt) and increment.resultants.any():
            self._has_checked_membrane = True  # The check costs a factorisation.
            if _has_stiff_membrane(model, increment.strains, increment.resultants):
                yield (
                    "the membrane forces change too fast for the mesh, which makes the plate too "
                    "stiff in its plane by about a tenth or more. Refine the mesh, or set "
                    "`shell = true` for elements that bend in their plane."
                )

    def _buckling_ratio(self, state: TrialState) -> float | None:
        """Return the load over the buckling load, the first time that it is `NEAR_BUCKLING`."""
        model, resultants = self._model, state.shells.stresses
        if self._is_near_buckling or not is_compressed(resultants, model.points):
            return None
        # The bound costs about as much as one exact check, so it pays from the second check on.
        is_repeat, self._has_checked_buckling = self._has_checked_buckling, True
        bound = largest_compression(resultants) * self._flexibility if is_repeat else np.inf
        if bound < NEAR_BUCKLING / ESTIMATE_MARGIN:
            return None
        factor = buckling_factor_below(
            1 / NEAR_BUCKLING, model, state.displacements, resultants, state.trial.loading
        )
        self._is_near_buckling = factor is not None
        return 1 / factor if factor else None

    @cached_property
    def _flexibility(self) -> float:
        return uniform_buckling_flexibility(self._model)

    def _of_finite_rotations(self, state: TrialState) -> Iterator[str]:
        model = self._equilibrium.model
        motions, unknowns = model.layout.motions, model.layout.unknowns
        # The constraint on a free shell's mean motion must carry no force.
        size = np.abs(state.trial.loading.forces) @ motions.scales
        if np.linalg.norm(state.forces @ model.motions) > (IMBALANCE + motions.misfit) * size > 0:
            yield (
                "the loads on the deformed shell are out of balance, and its supports leave it "
                "free to move. The results are those with its mean motion held. Add supports."
            )
        if (origins := model.geometry.rotation_origins) is not None and origins[0].any():
            later = unknowns.by_node(state.displacements)[:, unknowns.rotations] - origins[0]
            if np.linalg.norm(np.cross(unit(origins[0]), later), axis=1).max() > SAME_AXIS:
                yield (
                    "a node has rotated by more than 180 degrees about an axis that changes, so "
                    "`rx`, `ry` and `rz` are no longer its total rotation. Use the displacements."
                )
