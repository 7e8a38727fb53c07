"""Structured meshes with circles: a disc, its rings, and a central hole in it or in a rectangle."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sca_plate.toolkit import FloatArray, InputError, IntArray

from .boxes import edges_on
from .facets import unit
from .mesh import KnownCurves, PlateMesh, Selection
from .on import Circle
from .structured import grid_mesh, mesh_from_quads, rectangle_mesh
from .topology import edge_keys

# A disc needs one element across its core and one ring. The upper limit is sqrt(MAX_DIVISIONS).
MIN_DISC_DIVISIONS, MAX_DISC_DIVISIONS = 3, 2000
# The shape of a disc's core, from 0 for a square to 1 for a circle. Chosen, not fitted: a square
# distorts the rings, and a circle flattens the core's corner elements to 180 degrees.
CORE_ROUNDNESS = 0.55
# Diameters must differ from zero and from each other by this fraction of the plate's width. Chosen,
# not fitted: ten times the tolerance within which positions are equal.
LEAST_GAP = 1e-4
# The layers round a hole lie at this power of equal steps in the logarithm of the radius. Chosen,
# not fitted: 1 gives square elements, and more gives thinner ones where the stress peaks.
HOLE_GRADING = 1.25


@dataclass(frozen=True)
class Circles:
    """The circles about the centre of a disc or a rectangle, by their diameters."""

    centre: tuple[float, float]
    width: float
    """The disc's diameter, or the rectangle's shorter side."""
    is_disc: bool
    hole: float | None = None
    rings: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        gap = LEAST_GAP * self.width
        if self.hole and not gap <= self.hole <= self.width - gap:
            problem = f"a diameter of {self.hole:g} does not fit a plate {self.width:g} wide."
            raise InputError(f"{problem} Give one from {gap:g} to {self.width - gap:g}.", "hole")
        steps = np.diff([self.hole or 0, *sorted(self.rings), self.width])
        if self.rings and steps.min() < gap:
            raise InputError(
                f"expected different diameters between {self.hole or 0:g} and {self.width:g}, at "
                f"least {gap:g} apart, got {list(self.rings)}. The hole and the rim need no ring.",
                "rings",
            )

    def circle(self, diameter: float) -> Circle:
        return Circle(circle=(*self.centre, diameter))

    def named(self, mesh: PlateMesh, others: Sequence[Circle] = ()) -> PlateMesh:
        """Add the sets and the true curves to a flat mesh, whose edges may follow `others` too."""
        topology, tolerance = mesh.topology, mesh._tolerance
        diameters = 2 * np.linalg.norm(mesh.points - self.centre, axis=1)
        sizes = {"hole": self.hole} | {f"ring{k}": x for k, x in enumerate(self.rings, 1)}
        lines = {k: edges_on(topology, self.circle(x), tolerance) for k, x in sizes.items() if x}
        outer = mesh.boundary_edges
        lines["rim"] = outer[(diameters[outer] > (self.hole or 0) + 2 * tolerance).all(axis=1)]
        sets = {name: Selection(np.unique(edges), edges) for name, edges in lines.items()}
        if self.rings:
            limits = np.array([*self.rings, np.inf])
            zones = np.searchsorted(np.sort(limits), topology.corner_mean(diameters))
            for rank, number in enumerate(limits.argsort() + 1):
                sets[f"zone{number}"] = Selection(elements=np.flatnonzero(zones == rank))

        # Every layer outside a disc's core is a circle, and must stay clear of its neighbours.
        ends, smallest = diameters[topology.edges], self.hole or min(self.rings, default=self.width)
        is_arc = (np.ptp(ends, axis=1) <= 2 * tolerance) & (ends[:, 0] >= smallest - 2 * tolerance)
        own = topology.edges[is_arc] if self.is_disc else lines.get("hole", outer[:0])
        arcs = [(own, np.array(self.centre))]
        arcs += [(edges_on(topology, each, tolerance), each.centre) for each in others]
        edges = np.vstack([each for each, _ in arcs])
        middles = np.vstack([_middles(mesh.points[each] - at) + at for each, at in arcs])
        first = np.unique(edge_keys(edges), return_index=True)[1]
        curves = KnownCurves(edges[first], middles[first])
        return replace(mesh, sets=sets if self.is_disc or self.hole else {}, _curves=curves)


def _middles(ends: FloatArray) -> FloatArray:
    """Return the middles (k, 2) of arcs about the origin, from their `ends` (k, 2, 2)."""
    return unit(ends.sum(axis=1)) * np.linalg.norm(ends, axis=2).mean(axis=1, keepdims=True)


def disc_mesh(circles: Circles, divisions: int, element: str) -> PlateMesh:
    """Mesh a disc about the origin as layers of elements round a rounded square or a hole.

    `divisions` is the number of elements along the diameters on the x and y axes. With a hole or
    rings the rim keeps that size of element, and the elements get smaller towards the centre.
    """
    if not MIN_DISC_DIVISIONS <= divisions <= MAX_DISC_DIVISIONS:
        limits = f"from {MIN_DISC_DIVISIONS} to {MAX_DISC_DIVISIONS:,}"
        raise InputError(f"a disc takes {limits}, not {divisions:,}.", "divisions")
    diameters = np.sort([x for x in (circles.hole, *circles.rings, circles.width) if x])
    if len(diameters) > 1:
        divisions += divisions % 2
    # The layers take the outer third of the radius, which is chosen for elements of similar size.
    layers = max(round(divisions / 6), 1)
    side = divisions - 2 * layers
    angles = (np.arange(4 * side) / side - 1.5) * np.pi / 2
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    # A step in the logarithm of the radius that equals the step in angle gives square elements.
    stops, step = np.log(diameters / diameters[0]), np.pi / 2 / side
    outline: IntArray
    if circles.hole:
        count = max(stops[-1] / step, divisions / 2)
        levels = spaced((stops / stops[-1]) ** (1 / HOLE_GRADING), 1 / count)
        radii = np.exp(stops[-1] * levels**HOLE_GRADING)
        core, outline, loops = rim, np.arange(len(rim)), radii[1:, None, None] * rim
        quads, parities = np.empty((0, 4), int), np.empty(0, int)
    else:
        square = rectangle_mesh((2.0, 2.0), (side, side))
        flat = square.points - 1
        rounded = flat * np.sqrt(1 - flat[:, ::-1] ** 2 / 2)
        core = (flat + CORE_ROUNDNESS * (rounded - flat)) * side / divisions
        outline = _outline(np.arange(len(flat)).reshape(side + 1, -1))
        fractions = np.arange(1, layers + 1)[:, None, None] / layers
        inner = (1 - fractions) * core[outline] + fractions * rim
        loops = np.vstack([inner, np.exp(spaced(stops, step))[1:, None, None] * rim])
        quads, parities = square.quads, np.indices((side, side)).sum(axis=0).ravel()
    points = np.vstack([core, *loops])
    points[np.abs(points) < 1e-14 * diameters[-1] / diameters[0]] = 0  # Rounding, on the axes.
    nodes = np.vstack([outline, np.arange(len(core), len(points)).reshape(len(loops), -1)])
    return _with_layers(points * diameters[0] / 2, quads, parities, nodes, element)


def spaced(stops: FloatArray, sizes: FloatArray | float) -> FloatArray:
    """Divide each interval between increasing `stops` into equal steps of at most about `sizes`."""
    # An interval may be too long by a tenth of a step before it gets another step.
    counts = np.ceil(np.diff(stops) / sizes - 0.1).clip(1).astype(int)
    intervals = zip(itertools.pairwise(stops), counts, strict=True)
    return np.concatenate([stops[:1], *(np.linspace(*x, n + 1)[1:] for x, n in intervals)])


def _outline(grid: IntArray) -> IntArray:
    """Return the outer nodes of a grid with rows along x, anticlockwise from its first corner."""
    return np.concatenate([np.rot90(grid, k)[0, :-1] for k in range(4)])


def _with_layers(
    points: FloatArray, quads: IntArray, parities: IntArray, loops: IntArray, element: str
) -> PlateMesh:
    """Join `quads` and the layers between anticlockwise `loops` (l, k), innermost first."""
    following = np.roll(loops, -1, axis=1)
    layers = np.stack([loops[:-1], loops[1:], following[1:], following[:-1]], axis=-1)
    parities = np.concatenate([parities, np.indices(layers.shape[:2]).sum(axis=0).ravel()])
    used, quads = np.unique(np.vstack([quads, layers.reshape(-1, 4)]), return_inverse=True)
    return mesh_from_quads(points[used], quads.reshape(-1, 4), parities, element)


def holed_mesh(
    circles: Circles, stops: Sequence[FloatArray], sizes: FloatArray, element: str
) -> PlateMesh:
    """Mesh a rectangle as a grid, in which layers round the hole replace the central square.

    The grid has lines at the `stops` along x and y, which include the sides and the middle, and
    elements of about the `sizes` (2,) between them.
    """
    assert circles.hole
    half, radius = circles.width / 2, circles.hole / 2
    # An arc then rises by at most an eighth of the ligament, so refinement inverts no element.
    fine = min(*sizes, half / 2, half * np.sqrt(half / radius - 1))
    lines, block = [], []
    for own, size, centre in zip(stops, sizes, circles.centre, strict=True):
        # A side of the square gives way to a line that is near it, which would leave a sliver.
        ends = [x for x in (-1, 1) if not (abs(x * (own - centre) - half) < fine / 2).any()]
        own = np.union1d(own, centre + half * np.array(ends))
        is_central = np.abs((own[1:] + own[:-1]) / 2 - centre) < half
        lines.append(spaced(own, np.where(is_central, fine, size)))
        reach = (lines[-1] - centre) / half * (1 + 1e-9)
        block.append(slice(np.flatnonzero(reach <= -1)[-1], np.flatnonzero(reach >= 1)[0] + 1))
    grid = grid_mesh(lines)
    central = np.arange(len(grid.points)).reshape(len(lines[1]), -1)[block[1], block[0]]
    outline = _outline(central)
    arms = grid.points[outline] - circles.centre
    # Equal steps along the square are given equal angles at a small hole. Spokes to a large hole
    # stay radial, or they would shear the elements of its ligament.
    slopes = arms / np.abs(arms).max(axis=1, keepdims=True)
    even = np.where(np.abs(slopes) < 1, np.tan(slopes * np.pi / 4), slopes)
    inner = radius * unit(even + radius / half * (slopes - even))
    ratios = np.linalg.norm(arms, axis=1) / radius
    count = max(round(np.log(ratios).mean() * len(outline) / (2 * np.pi)), 2)
    levels = (np.arange(count)[:, None] / count) ** HOLE_GRADING
    loops = inner + ((ratios**levels - 1) / (ratios - 1))[..., None] * (arms - inner)
    points = np.vstack([grid.points, *(loops + circles.centre)])
    nodes = np.vstack([np.arange(len(grid.points), len(points)).reshape(count, -1), outline])
    is_kept = ~np.isin(grid.quads, central).all(axis=1)
    parities = np.indices((len(lines[1]) - 1, len(lines[0]) - 1)).sum(axis=0).ravel()
    return _with_layers(points, grid.quads[is_kept], parities[is_kept], nodes, element)
