"""Linear buckling: the load factors at which the membrane forces undo the stiffness."""

import logging
from functools import cached_property

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, InputError, Number

from ..fem.discrete_plate import DiscretePlate
from ..fem.gauss_points import GaussPoints
from ..fem.layout import Layout
from ..fem.loading import Factors, Loading, combined
from ..fem.microstates import Microstates
from ..fem.unknowns import TRANSLATIONS
from ..linalg.linear_system import LinearSystem, symmetric
from ..problem.plate import Plate
from ..results.increments import AnalysisSummary, Modes
from ..solvers.equilibrium import response
from .eigenproblem import EigenAnalysis, lowest_modes, normalised
from .linear import unit_state
from .prestress import Prestress, prestress, unloaded
from .stages import Stage

logger = logging.getLogger(__name__)

# A run without large deflection is warned from this share of the buckling load on.
NEAR_BUCKLING = 0.75
# The estimate of the least buckling load is trusted within this factor, after so many iterations.
ESTIMATE_MARGIN, POWER_ITERATIONS = 2.0, 6
# A plate that has yielded is warned if buckling needs this many times its present utilisation.
FURTHER_YIELD = 1.1


class Buckling(EigenAnalysis):
    """Linear buckling: the lowest positive factors on the loads and prescribed displacements.

    As a step, the loads are added to the state reached, whose sections have their tangent
    stiffness.
    """

    kind = "buckling"
    yields = "buckling_factors"

    loads: dict[str, Number] | None = None
    """The named loads and supports that are multiplied, each with a factor. None means all."""

    def _factors(self, layout: Layout) -> Factors:
        return layout.all_at_one if self.loads is None else self.loads

    def _checked(self, plate: Plate, standing: Factors) -> Factors:
        if self.loads == {}:
            raise InputError("name the loads to multiply, as in `loads = {wind = 1.0}`.", "loads")
        plate.layout.require_held(self._factors(plate.layout))
        plate.layout.require_loaded(self._factors(plate.layout))
        return super()._checked(plate, standing)

    def _modes(self, stage: Stage) -> Modes:
        factors = self._factors(stage.discrete.layout)
        modes, resultants = buckling_modes(stage, factors, self.count)
        if len(modes.values):
            _warn_of_earlier_yield(stage, factors, resultants, modes.values[0])
        return modes

    def _mode_summary(self, modes: Modes) -> AnalysisSummary:
        summary, normals = super()._mode_summary(modes), modes.points.axes[:, 2]
        # A prism has a few distinct normals, and a curved shell many.
        if len(np.unique(np.abs(normals @ normals[0]).round(3))) > 4:
            summary["caveats"] = [
                "A curved shell is sensitive to imperfections, and may collapse far below its "
                "buckling factor. Follow it with `large_deflection` and an `imperfection`."
            ]
        return summary


def _warn_of_earlier_yield(
    stage: Stage, factors: Factors, resultants: FloatArray, factor: float
) -> None:
    """`resultants` are what the loads of these `factors` add, and `factor` is that of buckling."""
    discrete, elastic = stage.discrete, Microstates(stage.discrete.points, None)
    standing = stage.trend.resultants if stage.trend else 0 * resultants
    heats = [discrete.loading(each).temperatures for each in (stage.factors, factors)]
    before, after = (
        elastic.peaks(standing + x * resultants, combined([(1.0, heats[0]), (x, heats[1])]))
        .get("utilisation", np.zeros(1))
        .max()
        for x in (0.0, factor)
    )
    if before < 1 < after:
        logger.warning(
            "%sThe plate yields or fails at a factor of about %.3g, below its buckling factor of "
            "%.3g, which assumes that it stays elastic. The real load is lower. To find it, use a "
            "static analysis with `large_deflection` and an `imperfection`.",
            stage.label,
            factor * (1 - before) / (after - before),
            factor,
        )
    elif after > FURTHER_YIELD * before >= FURTHER_YIELD:
        logger.warning(
            "%sThe buckling factor ignores any further yield or damage on the way to it, so it may "
            "be too high. Raise the load of the step before it until the factor is small.",
            stage.label,
        )


def buckling_modes(stage: Stage, factors: Factors, count: int) -> tuple[Modes, FloatArray]:
    """The modes under loads of these factors, on top of the state of the `stage`, and the
    resultants that those loads add."""
    discrete, about = stage.discrete, prestress(stage, keeps_loading=True)
    loading = discrete.loading(factors)
    free = discrete.points.thermal_strains(loading.temperatures)
    if stage.reported:
        change = response(discrete, about.system, loading, about.tangent, about.configuration)
        strains = about.configuration.assembler.strains(change)[0]
        resultants = np.einsum("gij,gj->gi", about.tangent, strains - free)
    else:
        resultants = unit_state(discrete, factors).resultants
    if not _is_compressed(
        resultants, discrete.points, np.einsum("gij,gj->gi", about.tangent, free)
    ):
        raise InputError(
            "nothing in the plate is compressed, so it cannot buckle. Push on it in its plane, "
            "with a line load or a prescribed u or v; if it is pulled, reverse the load.",
            "loads",
        )
    return _modes_under(discrete, about, resultants, loading, count), resultants


def _geometric(about: Prestress, resultants: FloatArray, loading: Loading) -> sparse.csr_array:
    return symmetric(
        about.configuration.stress_stiffness(resultants, None, loading, for_modes=True)
    )


def _modes_under(
    discrete: DiscretePlate, about: Prestress, resultants: FloatArray, loading: Loading, count: int
) -> Modes:
    geometric = _geometric(about, resultants, loading)
    # Factors beyond this would strain the plate by 100 %.
    limit = 1 / np.abs(resultants / np.einsum("gii->gi", discrete.points.stiffness))[:, :3].max()
    shift, system = _stable_shift(discrete, about, geometric, limit)
    factors, modes = lowest_modes(discrete, system, (-geometric).dot, count)
    kept = shift + factors <= limit
    shapes = normalised(discrete.centred(modes[:, kept]), discrete)
    if discrete.layout.mesh.is_shell:
        for shape in shapes:
            shape /= _signed_size(shape[:, TRANSLATIONS], discrete) or 1
    return Modes(shift + factors[kept], shapes, discrete.points)


def _signed_size(moves: FloatArray, discrete: DiscretePlate) -> float:
    """The length of the largest displacement, positive towards the top face.

    An imperfection is a multiple of a mode, and must not depend on the global axes.
    """
    sizes, topology = np.linalg.norm(moves, axis=1), discrete.layout.mesh.topology
    node = np.argmax(sizes > 0.999 * sizes.max())
    element = topology.side_element[np.argmax(topology.sides[:, 0] == node)]
    return float(np.sign(max(discrete.points.axes[element] @ moves[node], key=abs)) * sizes.max())


def _stable_shift(
    discrete: DiscretePlate, about: Prestress, geometric: sparse.csr_array, limit: float
) -> tuple[float, LinearSystem]:
    """A factor a little below the first, and the stiffness there.

    Seen from zero, the modes of the reversed load may drown those of a slight compression.
    """

    def system(factor: float) -> LinearSystem:
        return discrete.system(about.system.matrix + factor * geometric, coupled=about.is_coupled)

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
    """The largest compressive principal membrane force."""
    xx, yy, xy = resultants[:, :3].T
    return float((np.hypot((xx - yy) / 2, xy) - (xx + yy) / 2).max())


def _is_compressed(
    resultants: FloatArray, points: GaussPoints, held: FloatArray | None = None
) -> bool:
    """By more than the rounding of the resultants, or of the `held` ones of a temperature."""
    thickness = max(section.cell.thickness for section in points.sections)
    sizes = np.abs(resultants if held is None else np.vstack([resultants, held]))
    return bool(
        largest_compression(resultants)
        > 1e-5 * max(sizes[:, :3].max(), sizes[:, 3:6].max() / thickness)
    )


def buckling_factor_below(
    limit: float, discrete: DiscretePlate, resultants: FloatArray, loading: Loading
) -> float | None:
    """The factor on these resultants at which the elastic plate buckles, if it is below `limit`."""
    if not _is_compressed(resultants, discrete.points):
        return None
    about = unloaded(discrete)
    matrix = discrete.elastic.matrix + limit * _geometric(about, resultants, loading)
    if discrete.system(matrix, coupled=discrete.is_coupled).is_stable:
        return None
    try:
        factors = _modes_under(discrete, about, resultants, loading, 1).values
    except InputError:
        return None
    return float(factors[0]) if len(factors) else None


class StabilityWatch:
    """Tells, once, when membrane forces come near those at which the elastic plate buckles."""

    def __init__(self, discrete: DiscretePlate) -> None:
        self._discrete = discrete
        self._has_told = self._has_checked = False

    def new_share(self, resultants: FloatArray, loading: Loading) -> float | None:
        """These resultants over those of buckling, if that is `NEAR_BUCKLING` for the first
        time."""
        discrete = self._discrete
        if self._has_told or not _is_compressed(resultants, discrete.points):
            return None
        # The estimate costs about as much as one exact check.
        has_checked, self._has_checked = self._has_checked, True
        estimate = (
            largest_compression(resultants) * self._even_flexibility if has_checked else np.inf
        )
        if estimate < NEAR_BUCKLING / ESTIMATE_MARGIN:
            return None
        factor = buckling_factor_below(1 / NEAR_BUCKLING, discrete, resultants, loading)
        self._has_told = factor is not None
        return 1 / factor if factor else None

    @cached_property
    def _even_flexibility(self) -> float:
        """About the inverse of the even compression that buckles the plate. No lesser one can."""
        discrete, points = self._discrete, self._discrete.points
        even = np.tile(np.arange(points.components) < 2, (len(points), 1)).astype(float)
        geometric = discrete.assembler.geometric_stiffness(even, for_modes=False)
        mask = discrete.layout.unknowns.mask(TRANSLATIONS, len(discrete.layout.mesh.points))
        mode: FloatArray = np.random.default_rng(0).normal(size=len(mask)) * mask
        growth = 0.0
        for _ in range(POWER_ITERATIONS):
            mode = discrete.elastic.solve(geometric @ mode)
            if not (energy := mode @ (discrete.elastic.matrix @ mode)) > 0:
                break
            mode /= np.sqrt(energy)
            growth = float(mode @ (geometric @ mode))
        return growth
