"""Which section and angle each Gauss point has."""

from collections.abc import Sequence

import numpy as np
from pydantic import InstanceOf

from sca_plate import Section
from sca_plate.toolkit import FloatArray, InputError, IntArray, Spec, under

from .elements import Block
from .fields import Varying, evaluate
from .gauss_points import GaussPoints
from .meshes import On, PlateMesh
from .selections import selected


class Region(Spec):
    """Elements with a section or an angle of their own. A later region overrides an earlier."""

    on: On
    section: InstanceOf[Section] | None = None
    angle: Varying | None = None


class Assignment:
    """The angle at each Gauss point, and the regions that lie over it."""

    def __init__(
        self, mesh: PlateMesh, blocks: Sequence[Block], angle: Varying, regions: Sequence[Region]
    ) -> None:
        self._positions: FloatArray = np.concatenate([b.positions.reshape(-1, 2) for b in blocks])
        self._areas: FloatArray = np.concatenate([b.areas.ravel() for b in blocks])
        self._elements: IntArray = np.concatenate(
            [b.elements.repeat(len(b.values)) for b in blocks]
        )
        self._angles = evaluate(angle, self._positions, "angle").copy()
        self._regions = regions
        # An index into the regions, or -1 where the plate's own section applies.
        self._owners = np.full(len(self._areas), -1)
        for number, region in enumerate(regions):
            with under("regions", number):
                inside = np.isin(self._elements, selected(mesh, region.on, "elements").elements)
                if region.angle is not None:
                    self._angles[inside] = evaluate(region.angle, self._positions[inside], "angle")
            if region.section is not None:
                self._owners[inside] = number

    def gauss_points(self, section: Section | None) -> GaussPoints:
        """The points, with `section` wherever no region gives one."""
        owners, index = np.unique(self._owners, return_inverse=True)
        sections = []
        for owner in owners:
            own = section if owner < 0 else self._regions[owner].section
            if own is None:
                x, y = self._positions[self._owners.argmin()]
                raise InputError(f"the plate has none at ({x:g}, {y:g}). Give it one.", "section")
            sections.append(own)
            if own.options.theory != sections[0].options.theory:
                raise InputError(
                    f"this is a {own.options.theory} section, and another is "
                    f"{sections[0].options.theory}. Build all with one theory.",
                    f"regions.{owner}.section",
                )
        distinct = tuple({id(each): each for each in sections}.values())
        index = np.array([distinct.index(each) for each in sections])[index]
        return GaussPoints(
            self._positions, self._areas, self._elements, self._angles, distinct, index
        )
