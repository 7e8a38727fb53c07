"""Caveats that depend on the load: what a section's stresses leave out under given resultants."""

from collections.abc import Iterator

import numpy as np

from ..cells.cell import inelastic_phases
from ..cells.stiffness import common_stack, shear_profile, unlike_layers
from ..full_field.plate_cell.validity import (
    MAX_SHEAR_CONTRAST,
    is_crimped_with_damage,
    shear_contrast,
)
from ..stresses.cell_stresses import CellStresses
from ..stresses.hole_edges import perforation, pixels_across_holes
from ..stresses.screening import trial_loads
from ..stresses.walls import BUCKLING_MODES
from ..toolkit import RESULTANTS, FloatArray

# The thresholds in this file are chosen, not fitted. They decide only when a caveat is given.
# The smallest relative error that gets a caveat, as in the warnings of the plate cell.
NOTABLE = 0.05
# At this utilisation by shear alone, Q is a third of its plastic limit. The plastic moment is then
# over 5 % lower, by the usual interaction (M / Mp)² + (Q / Qp)² = 1.
NOTABLE_SHEAR = 0.5
# A bond gets a caveat if it would fail first when it has this fraction of its layers' strength.
WEAK_BOND = 0.5
# Below this utilisation, only the edge of a hole or the faces of a sheet have yielded.
FAR_BEYOND_YIELD = 1.5
# The shear stiffness of a plate cell that is not a stack of layers can be a third too high. That
# changes a deflection by `NOTABLE` once transverse shear holds this fraction of the energy.
NOTABLE_SHEAR_ENERGY = 0.15
# The number of directions in which `extreme_rows` looks for the extremes of many resultants.
DIRECTIONS = 512

BEYOND_PEAK = (
    "Beyond a peak load, the results of a material with damage can change with rounding, and "
    "depend on the mesh and on the cell's grid"
)
_MEASURES = {
    "utilisation": "utilisation",
    "ligament_stress": "ligament stress",
    "von_mises": "von Mises stress",
}


def extreme_rows(resultants: FloatArray, stiffness: FloatArray) -> FloatArray:
    """Return the rows that are extreme in some direction. Each stress peaks at or near one."""
    if len(resultants) <= 2 * DIRECTIONS:
        return resultants
    directions = trial_loads(stiffness, len(stiffness)).loads[:DIRECTIONS]
    # The first pass works in blocks, to bound the memory. The second compares their extremes.
    for _ in range(2):
        parts = np.array_split(resultants, -(-len(resultants) // 4096))
        resultants = np.vstack([x[np.unique((directions @ x.T).argmax(axis=1))] for x in parts])
    return resultants


def shear_stiffness_caveats(stresses: CellStresses, resultants: FloatArray) -> Iterator[str]:
    """Yield a caveat if a plate cell's inexact shear stiffness matters to the deflection."""
    full_field = stresses.full_field
    work = np.diag(np.linalg.solve(stresses.model.stiffness, resultants.T @ resultants))
    is_sheared = work[6:].sum() > NOTABLE_SHEAR_ENERGY * work.sum()
    if is_sheared and full_field.has_plate_strains and common_stack(full_field.cell) is None:
        yield (
            "In a plate cell that is not a stack of layers, the transverse shear stiffness can be "
            "a third too high, and the stresses of a shear force too low. Set solid = true."
        )


def kirchhoff_caveats(mindlin: CellStresses, resultants: FloatArray) -> Iterator[str]:
    """Yield a caveat if shear forces would raise a stress. `mindlin` is the cell with shear."""
    zero = np.zeros((len(resultants), 2))
    whole, without = (mindlin.elastic_peaks(resultants * (np.arange(8) < n), zero) for n in (8, 6))
    for name, words in _MEASURES.items():
        if name in whole and whole[name].max() > (1 + NOTABLE) * without[name].max():
            yield (
                "A Kirchhoff section leaves out the stresses of the shear forces. With them, the "
                f"largest {words} would be about {whole[name].max():.3g}, not "
                f'{without[name].max():.3g}. Set theory = "mindlin".'
            )
            return


def buckling_caveats(stresses: CellStresses, loads: FloatArray) -> Iterator[str]:
    """Yield a caveat for each way in which the cell buckles before it yields or fails. A cell
    without strengths gets one if it buckles under these loads."""
    spots = stresses.hot_spots
    if not (buckling := spots.buckling(loads).max(axis=1)).any():
        return
    strength = spots.peaks(loads)["utilisation"].max() if spots.has_strength else 0.0
    for mode, utilisation in zip(BUCKLING_MODES, buckling, strict=True):
        factor = float(f"{1 / (utilisation or 1):.2g}")
        start = f"The cell's {mode} at about {factor:g} times these loads"
        if utilisation > (1 + NOTABLE) * strength > 0:
            fraction = _per_cent(strength / utilisation)
            yield f"{start}, which is {fraction} of the load at the first yield or failure."
        elif utilisation > max(1, (1 + NOTABLE) * strength):
            yield f"{start}. The results leave that out."


def buckling_alone(stresses: CellStresses) -> Iterator[str]:
    """Yield a caveat that lists each resultant which, acting alone, buckles the cell first."""
    spots, size = stresses.hot_spots, stresses.model.components
    loads = stresses.loads(np.kron(np.eye(size), [[-1], [1]]), np.zeros((2 * size, 2)))
    if not (spots.has_strength and (buckling := spots.buckling(loads).max(axis=0)).any()):
        return
    strength = spots.peaks(loads)["utilisation"]
    # A resultant that stresses nothing with a strength has no first failure to compare with.
    ratios = (buckling / np.where(strength > 0, strength, np.inf)).reshape(size, 2).max(axis=1)
    pairs = zip(RESULTANTS, ratios, strict=False)
    if early := [f"{name} at {_per_cent(1 / x)}" for name, x in pairs if x > 1 + NOTABLE]:
        yield (
            "The utilisation leaves out the buckling of thin walls and faces, and can be far too "
            "low. Under each resultant alone, they buckle at this fraction of the first yield or "
            f"failure: {', '.join(early)}."
        )


def inelastic_caveats(
    stresses: CellStresses, loads: FloatArray, is_reduced: bool, is_refined: bool
) -> Iterator[str]:
    """Yield the known errors of a cell that is loaded beyond its first yield or crack."""
    cell, spots = stresses.full_field.cell, stresses.hot_spots
    if not (inelastic_phases(cell) and spots.has_strength):
        return
    utilisation = spots.peaks(loads)["utilisation"].max()
    # A brittle cell carries hardly more than at its first crack, so a utilisation near 1 counts.
    if stresses.model.law.softens and utilisation > 1 - NOTABLE:
        clusters = ", and clusters can give a very wrong remaining load" if is_reduced else ""
        yield f"{BEYOND_PEAK}{clusters}."
        if not stresses.full_field.has_plate_strains and is_crimped_with_damage(cell):
            yield (
                "With `hashin` or `resin_damage`, a weave can collapse where its yarns start to "
                "debond. A real one carries on until its fibres break, and is probably much "
                'stronger. For its strength, give it a `tape` with law = "ply".'
            )
    if is_reduced and utilisation > FAR_BEYOND_YIELD:
        yield (
            "Where the cell has yielded or cracked, its plastic strain, damage and hardened stress "
            "are averages of the reduced model. Their true peaks can be twice as high, or more."
        )
        if not is_refined and any(law._is_perfectly_plastic for law in cell.materials):
            yield (
                "Without hardening, the limit load of a cell's clusters can be 6 % too high or "
                "12 % too low. Near that load, a deflection can be off by tens of per cent."
            )


def _per_cent(fraction: float) -> str:
    return f"{100 * fraction:.2g} %"


def _set_solid(is_kirchhoff: bool) -> str:
    return "Set solid = true" + (' and theory = "mindlin".' if is_kirchhoff else ".")


def sandwich_caveats(
    stresses: CellStresses, loads: FloatArray, is_kirchhoff: bool
) -> Iterator[str]:
    """Yield a caveat if the faces of a perforated sandwich would bend beside its holes.

    The core's shear strain changes by about its mean over the width of a hole. The faces follow
    that slope, and so bend about their own mid-planes, which they cannot do in a plate cell.
    """
    cell = stresses.full_field.cell
    fill, stack = perforation(cell), common_stack(cell)
    if not (stresses.full_field.has_plate_strains and stack) or fill is None or fill.min() >= 0.5:
        return
    if shear_contrast(cell) <= MAX_SHEAR_CONTRAST:
        return
    width = pixels_across_holes(fill) * np.divide(cell.size, fill.shape).max()
    phases = stack.phases[0, 0]
    moduli = np.array([1 / x.compliance()[0, 0] for x in stack.materials])[phases] * (phases >= 0)
    face = moduli @ np.diff(stack.heights) / moduli.max() / 2
    # The bending stress of a face is E t / 2 times its curvature, the shear strain over the width.
    following = moduli.max() * face / 2 * np.hypot(*loads[:, 6:8].T) / width
    # At most, a face carries Q / 2 as a cantilever of half the width, so 6 M / t² = 1.5 Q w / t².
    carrying = 1.5 * width / face**2 * np.hypot(*stresses.model.elastic_resultants(loads)[:, 6:].T)
    bending = np.minimum(following, carrying)
    found = stresses.hot_spots.peaks(loads)["von_mises"]
    if (found + bending).max() > (1 + NOTABLE) * found.max():
        yield (
            "Under a shear force, the faces of a perforated sandwich bend beside the holes. A "
            "plate cell leaves that out, so their stress there can be many times too low, and the "
            f"ligament stress half of the true one. {_set_solid(is_kirchhoff)}"
        )


def shear_caveats(stresses: CellStresses, loads: FloatArray, is_kirchhoff: bool) -> Iterator[str]:
    """Yield caveats where transverse shear would yield a plate cell, or break a bond of layers."""
    spots, full_field = stresses.hot_spots, stresses.full_field
    if not spots.has_strength:
        return
    total, by_shear = spots.peaks(loads)["utilisation"], spots.shear_utilisation(loads)
    beyond = by_shear[[part.yields for part in spots.parts]][:, total > 1 + NOTABLE]
    if full_field.has_plate_strains and beyond.max(initial=0) > NOTABLE_SHEAR:
        yield (
            f"Transverse shear alone has a utilisation of {beyond.max():.2g} where the cell is "
            "overloaded. A plate cell neither yields nor cracks under it, and so is too strong "
            f"there. {_set_solid(is_kirchhoff)}"
        )
    if (stack := common_stack(full_field.cell)) is None:
        return
    forces = stresses.model.elastic_resultants(loads)[by_shear.max(axis=0).argmax(), 6:]
    shear = np.linalg.norm(shear_profile(stack) @ forces, axis=-1)
    at_bonds = shear[:-1, 2][unlike_layers(stack)].max(initial=0)
    if by_shear.max() * at_bonds > WEAK_BOND * total.max() * shear.max():
        yield (
            "The bonds between the layers have no strength of their own, and cannot come apart. "
            "The shear stress in a bond is "
            f"{100 * by_shear.max() * at_bonds / shear.max() / total.max():.0f} % of the layers' "
            "shear strength at the first yield or failure, so a weaker bond would fail sooner."
        )
