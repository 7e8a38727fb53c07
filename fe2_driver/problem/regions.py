"""Which section and angle each Gauss point has."""

from collections.abc import Sequence

import numpy as np
from pydantic import InstanceOf

from sca_plate import Section
from sca_plate.toolkit import InputError, Spec, under

from ..fem.bases import PlateBasis
from ..fem.gauss_points import GaussPoints
from ..meshes import On
from .fields import Sampler, Varying
from .selections import selected


class Region(Spec):
    """A part of a plate with a section or an angle of its own."""

    on: On
    """The elements of the region."""
    section: InstanceOf[Section] | None = None
    """Their section. None keeps that of the plate, or of an earlier region."""
    angle: Varying | None = None
    """The cell's rotation, in degrees anticlockwise from x: a number, or a function `f(x, y)`.

    None keeps that of the plate, or of an earlier region.
    """


class Assignment:
    """The angle at each Gauss point, and the regions that lie over it."""

    def __init__(
        self, basis: PlateBasis, angle: Varying, regions: Sequence[Region], sample: Sampler
    ) -> None:
        self._basis, self._regions = basis, regions
        # Indices into the regions, or -1 where the plate's own section, or its own angle, applies.
        self._owners, angle_owners = np.full((2, len(basis.areas)), -1)
        for number, region in enumerate(regions):
            with under("regions", number):
                elements = selected(basis.mesh, region.on, "elements").elements
            inside = np.isin(basis.elements, elements)
            if region.angle is not None:
                angle_owners[inside] = number
            if region.section is not None:
                self._owners[inside] = number
        self._angles = np.empty(len(basis.areas))
        for owner in np.unique(angle_owners):
            own = angle if owner < 0 else regions[owner].angle
            assert own is not None
            key, inside = "angle" if owner < 0 else f"regions.{owner}.angle", angle_owners == owner
            self._angles[inside] = sample(own, basis.positions[inside], key)

    def gauss_points(self, section: Section | None) -> GaussPoints:
        """The points, with `section` wherever no region gives one."""
        owners, index = np.unique(self._owners, return_inverse=True)
        sections = []
        for owner in owners:
            own = section if owner < 0 else self._regions[owner].section
            if own is None:
                x, y = self._basis.positions[self._owners.argmin()]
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
        basis = self._basis
        return GaussPoints(
            basis.positions, basis.areas, basis.elements, self._angles, distinct, index
        )
