"""The plate: its mesh, sections, supports, loads and probes."""

from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from sca_plate.toolkit import Count, Number, Positive, Spec

from .fields import Varying
from .loads import AnyLoad
from .meshes import On, PlateMesh, as_plate_mesh, rectangle_mesh
from .supports import Support

Section = Any


class Region(Spec):
    """Elements with a section or an angle of their own. A later region overrides an earlier."""

    on: On
    section: Section | None = None
    angle: Varying | None = None


class Plate(Spec):
    """A flat plate: a `rectangle` in `divisions`, or a `mesh`.

    Making one checks the mesh, sets, supports, loads and probes. Sections may be left out until
    it is solved: `plate.replace(section=..., regions=...)` adds them without reading the mesh
    again. Errors carry the keys of these fields, such as `supports.0.on` or `probes.centre`.
    """

    rectangle: tuple[Positive, Positive] | None = None
    divisions: tuple[Count, Count] | None = None
    element: Literal["quad", "triangle"] = "quad"
    mesh: Annotated[PlateMesh, BeforeValidator(as_plate_mesh)] | None = None
    section: Section | None = None
    angle: Varying = 0.0
    regions: tuple[Annotated[Region, BeforeValidator(Region.from_table)], ...] = ()
    supports: tuple[Annotated[Support, BeforeValidator(Support.from_table)], ...] = ()
    loads: tuple[AnyLoad, ...] = ()
    probes: dict[str, tuple[Number, Number]] = {}

    @cached_property
    def geometry(self) -> PlateMesh:
        """The mesh, however it was given."""
        return self.mesh or rectangle_mesh(self.rectangle, self.divisions, self.element)
