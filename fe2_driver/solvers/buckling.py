"""Linear buckling: the load factors at which the geometric stiffness cancels the stiffness."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, InputError

from ..fem.gauss_points import GaussPoints
from ..fem.loading import Loading
from ..fem.model import Model, Responses
from ..fem.unknowns import TRANSLATIONS
from ..linalg.linear_system import LinearSystem, symmetric
from .eigenvalues import EQUAL_PEAK, lowest_modes, normalised
from .linear import linear_state

# A compression below this fraction of the largest resultant is noise. Chosen a few times above the
# tolerance to which equilibrium is solved.
LEAST_COMPRESSION = 1e-5
# The number of power iterations in `uniform_buckling_flexibility`. Chosen: the estimate only has
# to be right within the factor `validity.ESTIMATE_MARGIN`.
POWER_ITERATIONS = 6


def load_perturbation(
    model: Model, system: LinearSystem, about: Responses, loading: Loading
) -> Responses:
    """Return the stresses that a loading adds to a state, whose tangent is `system`.

    Raises an `InputError` if they compress nothing.
    """
    if about is model.at_rest:
        change = linear_state(model, loading).displacements
    else:
        change = model.linear_response(system, about, loading)
    added = model.perturbed(about, change, loading)
    free = model.points.thermal_strains(loading.temperatures)
    restrained = np.einsum("gij,gj->gi", about[0].tangent, free)
    if not is_compressed(added[0].stresses, model.points, restrained):
        raise InputError(
            "nothing in the plate is compressed, so it cannot buckle. Push on it in its plane, "
            "with a line load or a prescribed u or v; if it is pulled, reverse the load.",
            "loads",
        )
    return added


def buckling_modes(
    model: Model, system: LinearSystem, added: Responses, count: int
) -> tuple[FloatArray, FloatArray]:
    """Return the lowest positive factors on some `added` stresses, and their modes (k, n, d)."""
    geometric = symmetric(model.geometric_stiffness(added, for_modes=True))
    # Factors beyond this limit would strain the plate by 100 %.
    strains = added[0].stresses / np.einsum("gii->gi", model.points.stiffness)
    limit = 1 / np.abs(strains[:, :3]).max()
    shift, shifted = _stable_shift(model, system.matrix, geometric, limit)
    factors, modes = lowest_modes(model, shifted, (-geometric).dot, count)
    kept = shift + factors <= limit
    shapes = normalised(model.centred(modes[:, kept]), model)
    if model.layout.mesh.is_shell:
        for shape in shapes:
            shape /= _signed_size(shape[:, TRANSLATIONS], model) or 1
    return shift + factors[kept], shapes


def _signed_size(translations: FloatArray, model: Model) -> float:
    """Return the length of the largest translation, positive if it is towards the top face.

    An imperfection is a multiple of a mode, and must not depend on the global axes.
    """
    sizes, topology = np.linalg.norm(translations, axis=1), model.layout.mesh.topology
    node = np.argmax(sizes > EQUAL_PEAK * sizes.max())
    element = topology.side_element[np.argmax(topology.sides[:, 0] == node)]
    in_element_axes = model.points.axes[element] @ translations[node]
    return float(np.sign(max(in_element_axes, key=abs)) * sizes.max())


def _stable_shift(
    model: Model, stiffness: sparse.csr_array, geometric: sparse.csr_array, limit: float
) -> tuple[float, LinearSystem]:
    """Return a factor a little below the first buckling factor, and the stiffness there.

    Without this shift, the modes of the reversed load may hide those of a slight compression. The
    factor is bracketed within a ratio of 4 by bisection. The shift changes no eigenvalue.
    """

    def system(factor: float) -> LinearSystem:
        return model.system(stiffness + factor * geometric)

    no_buckling = InputError(
        "the plate does not buckle: the compression is slight, or lies within too few "
        "elements. Check the direction of the loads, or refine the mesh.",
        "loads",
    )
    if system(limit).is_stable:
        raise no_buckling
    low, high = 1e-16 * limit, limit
    while high > 4 * low:
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if system(middle).is_stable else (low, middle)
    # If the compression is only rounding, even the least of these factors is far too large.
    if not (shifted := system(0.9 * low)).is_stable:
        raise no_buckling
    return 0.9 * low, shifted


def largest_compression(resultants: FloatArray) -> float:
    """Return the largest compressive principal membrane force among some resultants (g, c)."""
    xx, yy, xy = resultants[:, :3].T
    return float((np.hypot((xx - yy) / 2, xy) - (xx + yy) / 2).max())


def is_compressed(
    resultants: FloatArray, points: GaussPoints, restrained: FloatArray | None = None
) -> bool:
    """Return whether a compression exceeds the noise of any resultant, `restrained` ones too."""
    thickness = max(section.cell.thickness for section in points.sections)
    sizes = np.abs(resultants if restrained is None else np.vstack([resultants, restrained]))
    largest = max(sizes[:, :3].max(), sizes[:, 3:6].max() / thickness)
    return bool(largest_compression(resultants) > LEAST_COMPRESSION * largest)


def buckling_factor_below(
    limit: float, model: Model, displacements: FloatArray, resultants: FloatArray, loading: Loading
) -> float | None:
    """Return the factor on a state at which the elastic model buckles, if it is below `limit`."""
    if not is_compressed(resultants, model.points):
        return None
    shells, *others = model.perturbed(model.at_rest, displacements, loading)
    added = [replace(shells, stresses=resultants), *others]
    geometric = symmetric(model.geometric_stiffness(added, for_modes=True))
    if model.system(model.elastic.matrix + limit * geometric).is_stable:
        return None
    try:
        factors, _ = buckling_modes(model, model.elastic, added, 1)
    except InputError:
        return None
    return float(factors[0]) if len(factors) else None


def uniform_buckling_flexibility(model: Model) -> float:
    """Estimate the inverse of the uniform biaxial compression at which the elastic plate buckles.

    No field of membrane forces whose largest compression is smaller can buckle the plate.
    """
    points, layout = model.points, model.layout
    uniform = np.tile(np.arange(points.components) < 2, (len(points), 1)).astype(float)
    geometric = model.shells.assembler.geometric_stiffness(uniform, for_modes=False)
    mask = layout.unknowns.mask(TRANSLATIONS, len(layout.mesh.points))
    mode: FloatArray = np.random.default_rng(0).normal(size=len(mask)) * mask
    flexibility = 0.0
    for _ in range(POWER_ITERATIONS):
        mode = model.elastic.solve(geometric @ mode)
        if not (energy := mode @ (model.elastic.matrix @ mode)) > 0:
            break
        mode /= np.sqrt(energy)
        flexibility = float(mode @ (geometric @ mode))
    return flexibility
