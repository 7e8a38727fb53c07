"""Parts of a mesh: what the key `on` selects, and the section and orientation of each region."""

import logging
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import InstanceOf

from sca_plate import Section
from sca_plate.toolkit import FloatArray, InputError, IntArray, Spec, under

from ..fem.bases import PlateBasis
from ..fem.gauss_points import GaussPoints
from ..meshes import On, PlateMesh, Selection
from ..meshes.facets import unit
from ..meshes.mesh import check_area, union
from ..meshes.on import Area, Circle, targets_of
from ..meshes.topology import position_text
from .fields import Sampler, Varying, Vector, components_of

logger = logging.getLogger(__name__)

# A `direction` within this angle of the normal gives a warning. Chosen: its projection on the
# surface then rotates up to six times as fast as the normal does.
NEARLY_NORMAL = np.radians(10.0)
_FIXES = {
    "nodes": "Widen it to include a node.",
    "edges": "Name a line of the mesh, or give a box that contains both ends of an edge.",
    "elements": "Name a surface of the mesh, or give a box that contains an element's centre.",
}
_CIRCLE_FIX = (
    "No edges of the mesh follow it. Add its diameter to the `rings` of a disc, or leave out "
    "`divisions`, or put a line there in the mesh file."
)


def selected(mesh: PlateMesh, on: On, needed: Literal["nodes", "edges", "elements"]) -> Selection:
    """Select a part of the mesh. Refuse any entry of `on` that has none of what is `needed`."""
    with under("on"):
        parts = {entry: mesh.select(entry) for entry in targets_of(on)}
        for entry, part in parts.items():
            if not len(getattr(part, needed)):
                is_outline = isinstance(entry, Circle) and needed == "edges"
                fix = _CIRCLE_FIX if is_outline else _FIXES[needed]
                raise InputError(f"{entry!r} contains no {needed}. {fix}")
            if isinstance(entry, Area) and needed != "nodes":
                check_area(mesh, entry, needed)
    return union(list(parts.values()))


def coverage(mesh: PlateMesh, on: On) -> tuple[NDArray[np.bool_], FloatArray]:
    """Find where area loads or springs act. Return a mask (e,) of whole elements, and the integrals
    (e, 4) of the other elements' shape functions over their loaded parts.

    A box loads whole elements on a mesh that the user chose, as does a box as thin as a line.
    """
    entries, whole = targets_of(on), np.zeros(mesh.element_count, bool)
    with under("on"):
        exact = [x for x in entries if isinstance(x, Area if mesh._is_adaptive else Circle)]
        parts = {x: own for x in exact if (own := mesh._covered([x])).any()}
    if others := tuple(x for x in entries if x not in parts):
        whole[selected(mesh, others, "elements").elements] = True
    integrals = next(iter(parts.values()), np.zeros((len(whole), 4)))
    integrals = mesh._covered(list(parts)) if len(parts) > 1 else integrals
    whole |= integrals.sum(axis=1) > (1 - 1e-9) * mesh.topology.areas  # To within rounding.
    return whole, integrals * ~whole[:, None]


class Region(Spec):
    """A part of a plate with a section, an orientation or an offset of its own."""

    on: On
    """The elements of the region."""
    section: InstanceOf[Section] | None = None
    """The region's section. None keeps the section of the plate, or of an earlier region."""
    angle: Varying | None = None
    """The region's `Plate.angle`. None keeps the value of the plate, or of an earlier region."""
    direction: Vector | None = None
    """The region's `Plate.direction`. None keeps the value of the plate or an earlier region."""
    offset: Varying | None = None
    """The region's `Plate.offset`. None keeps the value of the plate, or of an earlier region."""


class Assignment:
    """The section, axes, angle and offset of each element. `whole` has the plate's own values."""

    def __init__(self, mesh: PlateMesh, whole: Region, regions: Sequence[Region]) -> None:
        self._regions, self._whole, self.sample = regions, whole, Sampler()
        """`sample` evaluates the user's functions of position, and records their values."""
        self._elements = []
        for number, region in enumerate(regions):
            with under("regions", number):
                self._elements.append(selected(mesh, region.on, "elements").elements)
        self._count = mesh.element_count
        directions = self._values("direction", mesh.topology.centres, np.arange(self._count))
        from_x = mesh.surface.angles_to(directions)
        self._check_directions(mesh, directions, from_x)
        self.basis = basis = PlateBasis(mesh, directions)
        self._angles, self.offsets = (
            self._values(key, basis.positions, basis.elements)[:, 0] for key in ("angle", "offset")
        )
        self._angles += from_x[basis.elements]
        self._owners = self._owners_of("section")[basis.elements]

    def _owners_of(self, key: str) -> IntArray:
        """Return the index of the region that gives `key` to each element, or -1 for the plate."""
        owners = np.full(self._count, -1)
        for number, region in enumerate(self._regions):
            if getattr(region, key) is not None:
                owners[self._elements[number]] = number
        return owners

    def _values(self, key: str, positions: FloatArray, elements: IntArray) -> FloatArray:
        """Evaluate `key` at p `positions`, which lie in `elements` (p,). Return (p, 1 or 3)."""
        owners = self._owners_of(key)[elements]
        values = np.empty((len(owners), 3 if key == "direction" else 1))
        for owner in (np.flatnonzero(np.bincount(owners + 1)) - 1).tolist():
            own, inside = getattr([*self._regions, self._whole][owner], key), owners == owner
            where = positions.compress(inside, axis=0)
            fields = components_of(key, own) if key == "direction" else {key: own}
            for column, (name, field) in zip(values.T, fields.items(), strict=True):
                column[inside] = self.sample(field, where, _key(owner, name))
        return values

    def _check_directions(self, mesh: PlateMesh, vectors: FloatArray, angles: FloatArray) -> None:
        for is_bad, problem in (
            (~vectors.any(axis=1), "zero. Give one along the surface, such as [1, 0, 0]."),
            (np.isnan(angles), "normal to the plate. Give one in its plane."),
        ):
            if is_bad.any():
                key = _key(self._owners_of("direction")[is_bad.argmax()], "direction")
                raise InputError(f"this vector is {problem}", key)
        cosines = np.abs(np.vecdot(unit(vectors), mesh.surface.normals))
        if count := (cosines > np.cos(NEARLY_NORMAL)).sum():
            logger.warning(
                "`direction` is within %.0f degrees of the normal in %d elements, as at %s. The "
                "axes of their cells and results change quickly there, or fall back on the "
                "global axis nearest to the surface. Give those elements a region with another "
                "`direction`.",
                np.degrees(NEARLY_NORMAL),
                count,
                position_text(mesh.topology.centres[cosines.argmax()]),
            )

    def gauss_points(self, section: Section | None) -> GaussPoints:
        """Return the Gauss points, with `section` wherever no region gives one."""
        owners, index = np.unique(self._owners, return_inverse=True)
        sections = []
        for owner in owners:
            own = section if owner < 0 else self._regions[owner].section
            if own is None:
                position = position_text(self.basis.positions[self._owners.argmin()])
                raise InputError(f"none is given at {position}. Give the plate one.", "section")
            sections.append(own)
            if own.options.theory != sections[0].options.theory:
                raise InputError(
                    f"this is a {own.options.theory} section, and another is "
                    f"{sections[0].options.theory}. Build all with one theory.",
                    f"regions.{owner}.section",
                )
        distinct = tuple({id(each): each for each in sections}.values())
        index = np.array([distinct.index(each) for each in sections])[index]
        geometry = self.basis.positions, self.basis.areas, self.basis.elements
        return GaussPoints(*geometry, self._angles, distinct, index, self.offsets, self.basis.axes)


def _key(owner: int, key: str) -> str:
    return key if owner < 0 else f"regions.{owner}.{key}"
