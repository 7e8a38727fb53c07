"""The plate: its mesh, sections, supports, loads and probes."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, InstanceOf, model_validator

from sca_plate import Section
from sca_plate.toolkit import (
    Count,
    FloatArray,
    InputError,
    Number,
    Positive,
    Spec,
    require_memory,
    under,
)

from .constraints import merge
from .elements import blocks_of, interpolation
from .fields import UNKNOWNS, Varying
from .loads import AnyLoad, nodal_forces
from .meshes import PlateMesh, as_plate_mesh, rectangle_mesh
from .regions import Assignment, Region
from .rigid_motions import rigid_motions
from .supports import Support, restraints

# The operators, matrices and factors of a linear analysis.
BYTES_PER_NODE = 30_000


class Plate(Spec):
    """A flat plate: a `rectangle` in `divisions`, or a `mesh`.

    Making one checks the mesh, sets, supports, loads and probes. Sections may be left out until
    it is solved: `plate.replace(section=..., regions=...)` adds them without reading the mesh
    again. Errors carry the keys of these fields, such as `supports.0.on` or `probes.centre`.
    """

    rectangle: tuple[Positive, Positive] | None = None
    divisions: tuple[Count, Count] | None = None
    element: Literal["quad", "triangle"] = "quad"
    mesh: Annotated[InstanceOf[PlateMesh], BeforeValidator(as_plate_mesh)] | None = None
    section: InstanceOf[Section] | None = None
    angle: Varying = 0.0
    regions: tuple[Annotated[Region, BeforeValidator(Region.from_table)], ...] = ()
    supports: tuple[Annotated[Support, BeforeValidator(Support.from_table)], ...] = ()
    loads: tuple[AnyLoad, ...] = ()
    probes: dict[str, tuple[Number, Number]] = {}  # noqa: RUF012 (pydantic copies it)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _ = self.layout
        return self

    @cached_property
    def geometry(self) -> PlateMesh:
        """The mesh, however it was given."""
        grid = {"rectangle": self.rectangle, "divisions": self.divisions}
        for key, value in grid.items():
            if value is None and self.mesh is None:
                problem = "this key is missing. Give `rectangle` and `divisions`, or `mesh`."
                raise InputError(problem, key)
            if value is not None and self.mesh is not None:
                raise InputError("this does not go with `mesh`. Remove one of the two.", key)
        if self.mesh is None:
            assert self.rectangle and self.divisions
            _require_room(math.prod(count + 1 for count in self.divisions), "divisions")
            return rectangle_mesh(self.rectangle, self.divisions, self.element)
        if self.element != "quad":
            raise InputError("a mesh brings its own elements. Remove this key.", "element")
        _require_room(len(self.mesh.points), "mesh")
        return self.mesh

    @cached_property
    def layout(self) -> "Layout":
        """What the analyses work from. It is internal, and may change."""
        return Layout(self)


def _require_room(nodes: int, key: str) -> None:
    with under(key):
        require_memory(nodes * BYTES_PER_NODE, f"a plate of {nodes:,} nodes", "Use a coarser mesh.")


class Layout:
    """A plate's inputs laid out on its mesh: all that needs no section."""

    def __init__(self, plate: Plate) -> None:
        self.mesh = mesh = plate.geometry
        self.blocks = blocks_of(mesh)
        self.assignment = Assignment(mesh, self.blocks, plate.angle, plate.regions)
        self.constraints = merge(restraints(plate.supports, mesh), mesh)
        self.motions = rigid_motions(mesh, self.constraints)
        self.forces = nodal_forces(plate.loads, mesh, self.blocks)
        self._probes = {}
        for name, position in plate.probes.items():
            with under("probes", name):
                self._probes[name] = interpolation(self.blocks, position)

    @property
    def is_loaded(self) -> bool:
        return bool(self.forces.any() or self.constraints.prescribed.any())

    def require_held(self) -> None:
        self.motions.require_held(self.forces, self.mesh)

    def require_loaded(self) -> None:
        if not self.is_loaded:
            raise InputError("this analysis needs a load or a prescribed value. Add one.", "loads")

    def probe(self, displacements: FloatArray) -> dict[str, dict[str, float]]:
        """The unknowns at each probe, from those at the nodes (n, 5)."""
        return {
            name: dict(
                zip(UNKNOWNS, (weights * displacements[nodes]).sum((1, 2)).tolist(), strict=True)
            )
            for name, (nodes, weights) in self._probes.items()
        }
