"""The mesh of a shape without `divisions`: a coarse start for refinement, which fits the model.

The user does not know this mesh, so its edges follow the supports, loads and regions. The sides of
boxes become lines of a grid, and circles about a disc's centre become rings. Any other outline is
cut into the mesh. A cylinder is meshed unrolled, with the length of arc as y.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from sca_plate.toolkit import FloatArray

from .boxes import crossed, least_distances
from .cutting import cut
from .facets import unit
from .mesh import POSITION_TOLERANCE, PlateMesh, Selection
from .on import Area, Box, Circle
from .round_shapes import Circles, disc_mesh, holed_mesh, spaced
from .sources import as_plate_mesh
from .structured import Cylinder, grid_mesh, wrapped
from .subdivision import Subdivision
from .topology import position_text

logger = logging.getLogger(__name__)

# All constants here are chosen, not fitted. Refinement corrects a start that is too coarse.
# The number of elements across the shorter side, and round a closed cylinder.
ACROSS, AROUND = 8, 16
# A strip has at most this many elements along it, and at least this many across it.
MOST_ALONG, FEWEST_ACROSS = 64, 4
# A support's box that is thinner than this fraction of the plate's mean side means a line or a
# point. More would take a real grip for a line, and less would turn a prop into a clamp.
THIN = 0.025
# A line is merged with an earlier one within this fraction of an element, to avoid a sliver. Area
# and point loads are exact without a line of their own, so they give way sooner.
MERGED, MERGED_LOAD = 0.01, 0.25
# The elements on an outline are at most the area's size, or this fraction of a circle's diameter,
# which gives it about 16 edges.
CIRCLE_SIDE = 0.25
# A bound on the loop: this many halvings take an element below the tolerance of positions.
_MOST_HALVINGS = 14

Role = Literal["line", "hinge", "support", "region", "load"]
"""A *line* is a line load or a line of symmetry, a *hinge* is a simple or pinned support, and a
*load* acts on an area or at a point. Earlier roles keep their mesh lines when two are merged."""
# The roles whose nodes must lie exactly on their line or point.
_EXACT = ("line", "hinge", "support")


class Place(NamedTuple):
    """A box or circle of the model, with its role and its dotted key. A point is a box too."""

    area: Area
    role: Role
    key: str


def default_mesh(
    shape: Circles | Cylinder, places: Sequence[Place], element: str, shell: bool | None
) -> PlateMesh:
    """Mesh a cylinder, or the disc or rectangle of some `Circles`, to fit the `places`."""
    plan = _Plan(shape, 3 if shell or isinstance(shape, Cylinder) else 2)
    for place in sorted(places, key=lambda each: get_args(Role).index(each.role)):
        plan.add(place)
    if isinstance(shape, Cylinder):
        flat = grid_mesh(map(spaced, plan.stops(), plan.sizes))
        in_degrees = flat.points / (1, plan.bounds[1, 1]) * (1, shape.angle)
        mesh = wrapped(replace(flat, points=in_degrees), shape, element)
    else:
        flat = _flat_mesh(shape, plan, element)
        mesh = as_plate_mesh(flat, shell)
    fitted: dict[Area, Selection] = {}
    regions = {each.area for each in places if each.role == "region"}
    for place, areas in plan.meant.items():
        if place.role in _EXACT and place.area not in fitted:
            found = _selection(place, areas, mesh, flat)
            if place.area in regions:
                found = replace(found, elements=mesh._within(place.area).elements)
            fitted[place.area] = found
    return replace(mesh, _fitted={key: x for key, x in fitted.items() if len(x.nodes)})


def _selection(place: Place, areas: Sequence[Area], mesh: PlateMesh, flat: PlateMesh) -> Selection:
    """Select the `areas` that a place means: one circle, or boxes on the `flat` mesh."""
    own = mesh if isinstance(areas[0], Circle) else flat
    distances = np.min([each.distances(own.points) for each in areas], axis=0)
    if crossed(distances, own.topology.edges, own._tolerance).any():
        logger.warning(
            "The mesh does not follow %r of %s, which acts only on the nodes within it, however "
            "far the mesh is refined. Give a `mesh` that has its outline.",
            *(place.area, place.key),
        )
    if isinstance(areas[0], Circle):
        return mesh._within(areas[0])
    # The last row of an unrolled, closed cylinder is its first.
    numbers = np.arange(len(distances)) % len(mesh.points)
    # A point just beside a circle may have got no node, and then takes the nearest in its box.
    near = distances[place.area.distances(mesh.points[numbers]) <= 0]
    reach = max(own._tolerance, near.min() if len(near) else 0)
    nodes = np.unique(numbers[distances <= reach])
    return Selection(nodes, mesh.topology.edges_along(nodes), mesh.topology.covered(nodes))


class _Plan:
    """Collects the lines and rings of the mesh, and the flat areas that each place means."""

    def __init__(self, shape: Circles | Cylinder, dimensions: int) -> None:
        self._shape, self._dimensions = shape, dimensions
        if isinstance(shape, Cylinder):
            self.bounds = np.array([[0, 0], [shape.length, shape.radius * np.radians(shape.angle)]])
            largest = 2 * np.pi * shape.radius / AROUND
        else:
            half = np.full(2, shape.width / 2) if shape.is_disc else np.array(shape.centre)
            self.bounds, largest = np.array([shape.centre - half, shape.centre + half]), np.inf
        spans = np.ptp(self.bounds, axis=0)
        size = max(min(spans.min() / ACROSS, largest), spans.max() / MOST_ALONG)
        self.sizes = np.minimum(np.minimum(size, spans / FEWEST_ACROSS), (np.inf, largest))
        self._thin = np.minimum(THIN * np.sqrt(spans.prod()), self.sizes)
        self._tolerance = POSITION_TOLERANCE * spans.max()
        self._lines = self.bounds.T.tolist()
        self.diameters: list[float] = []
        """The diameters of the hole, the rings and the rim, where the shape has them."""
        if isinstance(shape, Circles):
            rim = shape.width * shape.is_disc
            self.diameters = [x for x in (shape.hole, *shape.rings, rim) if x]
        if self.diameters:
            self._merged(self.bounds.mean(axis=0)[None], MERGED)
        self.meant: dict[Place, list[Area]] = {}

    def stops(self) -> list[FloatArray]:
        """Return the lines along x and y, with the middle of the plate unless one is near it."""
        self._merged(self.bounds.mean(axis=0)[None], MERGED_LOAD)
        return [np.sort(each) for each in self._lines]

    def add(self, place: Place) -> None:
        """Add the lines of a place. One that misses the plate or has the wrong form is left out,
        for the support, load or region to report."""
        area, shape = place.area, self._shape
        if len(area.centre) not in (self._dimensions, 2 if isinstance(area, Circle) else 0):
            return
        if isinstance(area, Box):
            found = [self._box(place, each) for each in self._flat_boxes(area.corners)]
        elif isinstance(shape, Circles):
            found = list(self._circles(place, area, shape))
        else:
            corners = np.hstack([area.corners, [[-shape.radius], [shape.radius]]])[:, :3]
            found = [area]
            for low, high in self._flat_boxes(corners):
                self._merged(np.linspace(low, high, round(1 / CIRCLE_SIDE) + 1), MERGED)
        if found:
            self.meant[place] = found

    def _flat_boxes(self, corners: FloatArray) -> Iterator[FloatArray]:
        """Yield the corners (2, 2) of each part of the flat or unrolled plate that a box holds."""
        box, shape, (start, end) = Box.between(corners), self._shape, self.bounds
        if isinstance(shape, Circles):
            nearest = np.append(box.centre[:2].clip(start, end), 0)[: self._dimensions]
            if box.distances(nearest) <= self._tolerance:
                yield corners[:, :2]
            return
        # The cylinder can enter or leave the box only at these angles from its crown.
        sines, cosines = (corners[:, 1:] / shape.radius).clip(-1, 1).T
        angles = np.concatenate([np.arcsin(sines), np.pi - np.arcsin(sines), np.arccos(cosines)])
        angles = (np.append(angles, -np.arccos(cosines)) + np.pi) % (2 * np.pi) - np.pi
        arcs = np.union1d((angles * shape.radius + end[1] / 2).clip(0, end[1]), [0, end[1]])
        arcs = np.union1d(arcs, (arcs[1:] + arcs[:-1]) / 2)
        angles = (arcs - end[1] / 2) / shape.radius
        x = np.full(len(arcs), box.centre[0].clip(0, end[0]))
        points = np.column_stack([x, shape.radius * np.sin(angles), shape.radius * np.cos(angles)])
        is_in = np.pad(box.distances(points) <= 1e-3 * self._tolerance, 1)
        for first, last in np.flatnonzero(np.diff(is_in)).reshape(-1, 2):
            yield np.column_stack([corners[:, 0], arcs[[first, last - 1]]])

    def _box(self, place: Place, given: FloatArray) -> Area:
        """Shrink a thin box (2, 2) to its line or point, and put a box's sides on mesh lines."""
        corners = given.clip(*self.bounds)
        widths, unclipped = np.ptp(corners, axis=0), np.ptp(given, axis=0)
        limits = self.sizes if place.role in ("line", "hinge") else self._thin
        thinnest = (widths / limits).argmin()
        is_thin = (widths < limits - self._tolerance) & (place.role in _EXACT)
        # A box round a point is about square, and at most 1.5 times as long as it is wide.
        is_thin[1 - thinnest] &= (
            place.role != "line" and unclipped[1 - thinnest] <= 1.5 * unclipped[thinnest]
        )
        at_side = np.abs(corners - self.bounds) <= self._tolerance
        if isinstance(self._shape, Circles) and self._shape.is_disc and not is_thin.all():
            # A disc has no straight side. Here a line load means the rim, and a support a chord.
            is_thin &= ~at_side.any(axis=0) | (place.role != "line")
            at_side[:] = False
        middle = np.select(list(at_side), list(self.bounds), corners.mean(axis=0))
        corners = np.where(is_thin, middle, corners)
        if (on_circle := self._on_circle(corners, Box.between(given))) is not None:
            corners = np.array([on_circle, on_circle])
        else:
            corners = self._merged(corners, MERGED_LOAD if place.role == "load" else MERGED)
        if (is_thin & (widths > self._tolerance)).any():
            kind = "line through" if np.ptp(corners, axis=0).any() else "point at"
            said = "%s: %r is thin, and is taken as the %s %s. If it is an area, give `divisions`."
            logger.info(said, place.key, place.area, kind, self._in_space(corners.mean(axis=0)))
        return Box.between(corners)

    def _in_space(self, point: FloatArray) -> str:
        if isinstance(self._shape, Circles):
            return position_text(point)
        angle = (point[1] - self.bounds[1, 1] / 2) / self._shape.radius
        return position_text(
            [point[0], *self._shape.radius * np.array([np.sin(angle), np.cos(angle)])]
        )

    def _on_circle(self, corners: FloatArray, given: Box) -> FloatArray | None:
        """If the `corners` are one point, return any point of the hole, a ring or the rim that the
        `given` box was meant to catch."""
        centre = self.bounds.mean(axis=0)
        points = centre + np.outer(self.diameters, unit(corners[0] - centre)) / 2
        distances = given.distances(points)
        if np.ptp(corners, axis=0).any() or distances.min(initial=np.inf) > MERGED * self.sizes[0]:
            return None
        return points[distances.argmin()] if (corners[0] != centre).any() else None

    def _circles(self, place: Place, circle: Circle, shape: Circles) -> Iterator[Area]:
        """Yield what a circle or a sphere means on a flat plate, if it meets the plate's plane."""
        height = circle.centre[2:].sum()
        if abs(height) >= circle.radius:
            return
        centre, size = circle.centre[:2], self.sizes.min()
        diameter = 2 * np.sqrt(circle.radius**2 - height**2)
        is_central = np.linalg.norm(centre - shape.centre) <= self._tolerance
        hole = (shape.hole or 0) * is_central
        if place.role == "hinge" and 0 < diameter - hole < size:
            meant = "hole's edge" if hole else "point at its centre"
            logger.info("%s: %r is taken as the %s.", place.key, circle, meant)
            point = np.array([centre, centre])
            yield shape.circle(hole) if hole else self._box(place._replace(role="support"), point)
        elif is_central and shape.is_disc and hole < diameter < shape.width:
            gap = 2 * min(size, diameter / 2) * (MERGED_LOAD if place.role == "load" else MERGED)
            yield shape.circle(_joined(self.diameters, diameter, gap))
        else:
            yield Circle(circle=(*centre, diameter))

    def _merged(self, points: FloatArray, fraction: float) -> FloatArray:
        """Add lines through `points` (k, 2), and return the points as moved to any near line."""
        points = points.clip(*self.bounds)
        gaps, widths = fraction * self.sizes, np.ptp(points, axis=0)
        # The sides of a narrow box stay apart.
        gaps = np.where(widths > self._tolerance, np.minimum(gaps, widths / 8), gaps)
        return np.array([list(map(_joined, self._lines, each, gaps)) for each in points])


def _joined(known: list[float], value: float, gap: float) -> float:
    """Return the nearest of the `known` values if it is within the `gap`, or else add this one."""
    nearest = min(known, key=lambda each: abs(each - value))
    if abs(nearest - value) <= gap:
        return nearest
    known.append(value)
    return value


def _flat_mesh(shape: Circles, plan: _Plan, element: str) -> PlateMesh:
    """Mesh a disc or a rectangle, and cut in the outlines that no line or ring follows."""
    whole = shape
    if shape.is_disc:
        rings = tuple(x for x in plan.diameters if x not in (shape.hole, shape.width))
        mesh = disc_mesh(whole := replace(shape, rings=rings), ACROSS, element)
    elif shape.hole:
        mesh = holed_mesh(shape, plan.stops(), plan.sizes, element)
    else:
        mesh = grid_mesh(map(spaced, plan.stops(), plan.sizes), element)
    kept: list[Area] = [shape.circle(each) for each in plan.diameters]
    areas = [(place.role, x) for place, each in plan.meant.items() for x in each if x not in kept]
    mesh = _refined_at(whole.named(mesh), [area for _, area in areas])
    # The nodes on the sides and on the axes stay there.
    kept += [_half_plane(k, x[k]) for x in (*plan.bounds, shape.centre) for k in (0, 1)]
    # Circles come first, so that their nodes are free to move.
    for role, area in sorted(areas, key=lambda each: isinstance(each[1], Box)):
        if role != "load" or not np.ptp(area.corners, axis=0).any():
            outlines, parts = zip(*_outlines(area), strict=True)
            for number, part in enumerate(parts):
                corners = mesh.points[mesh.topology.four_corners]
                # The margin reaches a point between an edge and its arc.
                is_near = least_distances(part, corners) <= np.ptp(corners, axis=1).max(axis=1) / 10
                mesh = cut(mesh, outlines[number], is_near, [*kept, *outlines[:number]])
            kept += parts
    return shape.named(mesh, [each for each in kept if isinstance(each, Circle)])


def _half_plane(axis: int, value: float) -> Box:
    corners = np.array([[-1e99, -1e99], [1e99, 1e99]])
    corners[1, axis] = value
    return Box.between(corners)


def _outlines(area: Area) -> Iterator[tuple[Area, Area]]:
    """Yield a circle twice, or each side of a box as a half plane and as a line."""
    if isinstance(area, Circle):
        yield area, area
        return
    for axis in (0, 1):
        for value in np.unique(area.corners[:, axis]):
            side = np.where(np.arange(2) == axis, value, area.corners)
            yield _half_plane(axis, value), Box.between(side)


def _refined_at(mesh: PlateMesh, areas: Sequence[Area]) -> PlateMesh:
    """Halve the elements that an area's outline cuts, until they are small enough to follow it."""
    divided = None
    for _ in range(_MOST_HALVINGS):
        corners, tolerance = mesh.points[mesh.topology.four_corners], mesh._tolerance
        lengths = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
        flags = np.zeros((len(corners), 2), bool)
        for area in areas:
            size = np.ptp(area.corners, axis=0).max() * (
                1 if isinstance(area, Box) else CIRCLE_SIDE
            )
            is_cut = least_distances(area, corners) < -tolerance
            is_cut &= area.distances(corners).max(axis=1) > tolerance
            flags |= is_cut[:, None] & (lengths.reshape(-1, 2, 2).max(axis=1) > size + tolerance)
        if not flags.any():
            break
        divided = (divided or Subdivision.of(mesh)).split(flags)
        mesh = divided.mesh
    return PlateMesh(mesh.points, mesh.quads, mesh.triangles)
