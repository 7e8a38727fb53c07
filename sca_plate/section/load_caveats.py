"""What a section's stresses leave out, where the resultants of a run make that matter."""

from collections.abc import Iterator

import numpy as np

from ..cells.stiffness import common_stack, shear_profile, unlike_layers
from ..stresses.cell_stresses import CellStresses
from ..toolkit import FloatArray

# An error from this fraction on is worth telling, as in the warnings of the plate cell.
NOTABLE = 0.05
# From this utilisation by shear alone, Q is a third of its plastic limit. By the usual interaction
# (M / Mp)² + (Q / Qp)² = 1, the plastic moment is then over 5 % lower.
NOTABLE_SHEAR = 0.5
# A bond is worth checking if it would fail first with this fraction of its layers' strength.
WEAK_BOND = 0.5

_MEASURES = {
    "utilisation": "utilisation",
    "ligament_stress": "ligament stress",
    "von_mises": "von Mises stress",
}


def kirchhoff_caveats(mindlin: CellStresses, resultants: FloatArray) -> Iterator[str]:
    """What the shear forces would add, from the same cell by Mindlin's theory."""
    cold = np.zeros((len(resultants), 2))
    whole, without = (mindlin.under(x, cold) for x in (resultants, resultants * (np.arange(8) < 6)))
    for name, words in _MEASURES.items():
        if name in whole and whole[name].max() > (1 + NOTABLE) * without[name].max():
            yield (
                "A Kirchhoff section leaves out the stresses of the shear forces. With them, the "
                f"largest {words} would be about {whole[name].max():.3g}, not "
                f'{without[name].max():.3g}. Set theory = "mindlin".'
            )
            return


def shear_caveats(stresses: CellStresses, loads: FloatArray, is_kirchhoff: bool) -> Iterator[str]:
    """Where transverse shear is counted, but the cell cannot yield or come apart under it."""
    spots, full_field = stresses.hot_spots, stresses.full_field
    if not spots.has_strength:
        return
    total, by_shear = spots.peaks(loads)["utilisation"], spots.shear_utilisation(loads)
    beyond = by_shear[[part.yields for part in spots.parts]][:, total > 1 + NOTABLE]
    if full_field.has_plate_strains and beyond.max(initial=0) > NOTABLE_SHEAR:
        yield (
            f"Transverse shear alone has a utilisation of {beyond.max():.2g} where the cell is "
            "overloaded. A plate cell neither yields nor cracks under it, and so is too strong "
            "there. Set solid = true" + (' and theory = "mindlin".' if is_kirchhoff else ".")
        )
    if (stack := common_stack(full_field.cell)) is None:
        return
    forces = stresses.model.elastic_resultants(loads)[by_shear.max(axis=0).argmax(), 6:]
    shear = np.linalg.norm(shear_profile(stack) @ forces, axis=-1)
    at_bonds = shear[:-1, 2][unlike_layers(stack)].max(initial=0)
    if by_shear.max() * at_bonds > WEAK_BOND * total.max() * shear.max():
        yield (
            "The bonds between the layers have no strength of their own, and cannot come apart. "
            "Their shear stress alone is "
            f"{100 * by_shear.max() * at_bonds / shear.max() / total.max():.0f} % of the layers' "
            "shear strength at the first yield or failure, so a weaker bond would fail sooner."
        )
