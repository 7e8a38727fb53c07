"""The kinds of load, and their nodal forces at a load factor of one."""

import logging
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, model_validator

from sca_plate.toolkit import FloatArray, InputError, Number, Spec, under

from ..fem.bases import EdgeBasis, PlateBasis
from ..fem.elements.interpolation import interpolation, is_beside_curve
from ..fem.loading import LoadPattern, combined
from ..fem.side_loads import FIXED_FORCE
from ..fem.unknowns import DEFLECTION, TRANSLATIONS
from ..meshes import On
from ..meshes.facets import unit
from ..meshes.on import Position
from ..meshes.topology import edge_keys, position_text
from .fields import Sampler, Varying, Vector, components_of
from .nodal_loads import add_edge_loads
from .regions import coverage, selected

logger = logging.getLogger(__name__)

# A point force counts as nodal if one node takes this fraction. Chosen to allow for rounded inputs.
AT_NODE = 0.99


class Load(Spec):
    """A load, which grows with the load factor."""

    tag = "kind"
    kind: ClassVar[str]
    """The name of this kind of load in a case file."""

    name: str = ""
    """The name by which steps give it a factor. Loads of one name move together."""

    @abstractmethod
    def _add_to(self, pattern: LoadPattern, basis: PlateBasis, sample: Sampler) -> None:
        """Add this load to a pattern, as consistent nodal forces or as values at Gauss points."""


AnyLoad = Annotated[Load, BeforeValidator(Load.from_table)]


class _AreaLoad(Load):
    on: On | None = None
    """Where it acts. None means the whole plate."""

    def _sampled(
        self, fields: Mapping[str, Varying], basis: PlateBasis, sample: Sampler
    ) -> FloatArray:
        """Evaluate f `fields` at the Gauss points, to give (g, f). Unloaded elements get zero."""
        weights, positions = np.ones(len(basis.elements)), basis.positions
        if self.on is not None:
            whole, integrals = coverage(basis.mesh, self.on)
            weights = whole[basis.elements] + self._partial_weights(basis, integrals)
            # A function may be defined only within the area, so a cut element takes its value at
            # the centroid of the loaded part.
            own = integrals[basis.elements]
            is_cut, positions = own.any(axis=1), positions.copy()
            corners = basis.mesh.points[basis.mesh.topology.four_corners[basis.elements[is_cut]]]
            fractions = own[is_cut] / own[is_cut].sum(axis=1, keepdims=True)
            positions[is_cut] = np.einsum("gk,gkd->gd", fractions, corners)
        values, loaded = np.zeros((len(weights), len(fields))), weights != 0
        for column, (key, field) in zip(values.T, fields.items(), strict=True):
            column[loaded] = weights[loaded] * sample(field, positions[loaded], key)
        return values

    def _partial_weights(self, basis: PlateBasis, integrals: FloatArray) -> FloatArray:
        """Return the factors (g,) with which the Gauss rule gives the `integrals` of `coverage`.

        The nodal forces then have the total and the centre of the load on a part of an element.
        """
        weights = []
        for group in basis.groups:
            own = np.add.reduceat(integrals[group.elements], range(group.nodes.shape[1]), axis=1)
            weights.append((own @ np.linalg.inv(group.values) / group.areas).ravel())
        return np.concatenate(weights)


class Pressure(_AreaLoad):
    """A pressure on some elements or on all, multiplied by the load factor."""

    kind = "pressure"

    value: Varying
    """The force per area along +z, or along a shell's normal, which it follows under large
    deflection: a number, or a function `f(x, y)`."""

    def _add_to(self, pattern: LoadPattern, basis: PlateBasis, sample: Sampler) -> None:
        own = self._sampled({"value": self.value}, basis, sample)[:, 0]
        pattern.pressures = combined([(1.0, pattern.pressures), (1.0, own)])


class SurfaceLoad(_AreaLoad):
    """A traction in any direction, on the surface of the mesh. It keeps its direction."""

    kind = "surface"

    force: Vector
    """The force per area along x, y and z. Each is a number, or a function `f(x, y)`."""

    def _add_to(self, pattern: LoadPattern, basis: PlateBasis, sample: Sampler) -> None:
        tractions = self._sampled(components_of("force", self.force), basis, sample)
        pattern.forces[:, TRANSLATIONS] += basis.nodal_integrals(tractions)


class Gravity(_AreaLoad):
    """The plate's own weight, or its inertia. Every material needs a `density`."""

    kind = "gravity"

    acceleration: Vector
    """The force per mass along x, y and z, such as `(0, 0, -9810)` in mm and s. Each is a number,
    or a function `f(x, y)`."""

    def _add_to(self, pattern: LoadPattern, basis: PlateBasis, sample: Sampler) -> None:
        own = self._sampled(components_of("acceleration", self.acceleration), basis, sample)
        pattern.accelerations = combined([(1.0, pattern.accelerations), (1.0, own)])


class Temperature(_AreaLoad):
    """A temperature above the stress-free one, linear through the thickness. Needs `expansion`."""

    kind = "temperature"

    value: Varying = 0.0
    """The rise at mid-thickness, in degrees: a number, or a function `f(x, y)`."""
    difference: Varying = 0.0
    """The temperature of the top face less the bottom face: a number, or a function `f(x, y)`."""

    def _add_to(self, pattern: LoadPattern, basis: PlateBasis, sample: Sampler) -> None:
        own = self._sampled({"value": self.value, "difference": self.difference}, basis, sample)
        pattern.temperatures = combined([(1.0, pattern.temperatures), (1.0, own)])

    def _partial_weights(self, basis: PlateBasis, integrals: FloatArray) -> FloatArray:
        """Return each element's heated fraction, so that no point leaves the range of the load."""
        return (integrals.sum(axis=1) / np.bincount(basis.elements, basis.areas))[basis.elements]


def _require_force_or_moment(load: Any) -> Any:
    if load.force is None and load.moment is None:
        raise InputError("this key is missing. Add it, or `moment`.", "force")
    return load


def _generalised(vectors: FloatArray, basis: PlateBasis) -> FloatArray:
    """Convert forces and moments (..., 6) to (..., d). Refuse a moment that has no unknown."""
    forces = basis.unknowns.generalised(vectors[..., :3], vectors[..., 3:])
    if vectors[..., 5].any() and not basis.unknowns.in_space(forces)[..., 5].any():
        raise InputError(
            "a flat plate takes no moment about z. Apply it as two opposite forces, or set "
            "`shell = true`.",
            "moment.2",
        )
    return forces


def _nodal_and_edge_loads(pattern: LoadPattern, basis: PlateBasis) -> tuple[FloatArray, FloatArray]:
    """Return the pattern's `nodal` and `edges` arrays, creating them on first use."""
    if pattern.nodal is None or pattern.edges is None:
        pattern.nodal = np.zeros((len(pattern.forces), 6))
        pattern.edges = np.zeros((len(basis.mesh.topology.edges), 4, 3))
    return pattern.nodal, pattern.edges


class LineLoad(Load):
    """A force or a moment along edges, multiplied by the load factor. It keeps its direction."""

    kind = "line"

    on: On
    """The edges that it acts on."""
    force: Vector | None = None
    """The force per length along x, y and z. Each is a number, or a function `f(x, y)`."""
    moment: Vector | None = None
    """The moment per length about x, y and z, by the right-hand rule. On a flat plate the last must
    be 0."""

    _check_given = model_validator(mode="after")(_require_force_or_moment)

    def _add_to(self, pattern: LoadPattern, basis: PlateBasis, sample: Sampler) -> None:
        ends = selected(basis.mesh, self.on, "edges").edges
        edges = EdgeBasis(basis.mesh, ends)
        fields = components_of("force", self.force) | components_of("moment", self.moment)
        values = np.array([sample(x, edges.positions, key) for key, x in fields.items()])
        totals = np.column_stack([edges.nodal_integral(each) for each in values])
        pattern.forces += _generalised(totals, basis)
        nodal, on_edges = _nodal_and_edge_loads(pattern, basis)
        nodal[:, 3:] += totals[:, 3:]
        lines = np.searchsorted(basis.mesh.topology.keys, edge_keys(ends))
        on_edges[lines, FIXED_FORCE] += values[:3].mean(axis=2).T


class PointLoad(Load):
    """A force or a moment at one point, multiplied by the load factor. It keeps its direction."""

    kind = "point"

    at: Position
    """The x and y of the point, and on a shell its z. It may lie anywhere in an element."""
    force: tuple[Number, Number, Number] | None = None
    """The force along x, y and z."""
    moment: tuple[Number, Number, Number] | None = None
    """The moment about x, y and z, by the right-hand rule. On a flat plate the last must be 0."""

    _check_given = model_validator(mode="after")(_require_force_or_moment)

    def _add_to(self, pattern: LoadPattern, basis: PlateBasis, sample: Sampler) -> None:
        with under("at"):
            element, nodes, weights = interpolation(basis, self.at)
        vectors = np.concatenate([each or (0.0, 0.0, 0.0) for each in (self.force, self.moment)])
        pattern.forces[nodes] += np.tensordot(_generalised(vectors, basis), weights, axes=1)
        nodal, fractions = _nodal_and_edge_loads(pattern, basis)[0], weights[0, :, :1]
        nodal[nodes, :3] += (fractions > AT_NODE) * vectors[:3]
        nodal[nodes, 3:] += (fractions > 1 - AT_NODE) * fractions * vectors[3:]
        self._warn_if_off_surface(basis, element, basis.mesh.points[nodes], fractions[:, 0])

    def _warn_if_off_surface(
        self, basis: PlateBasis, element: int, corners: FloatArray, fractions: FloatArray
    ) -> None:
        """Warn if the force is further from its element than the surface's curvature explains."""
        # The first mesh has given this warning, if it is due.
        if basis.mesh._origin or is_beside_curve(basis.mesh, self.at):
            return
        size = np.linalg.norm(corners - corners[:, None], axis=-1).max()
        rise = basis.mesh.surface.curvatures[element] * size**2 / 4  # Twice the rise of an arc.
        offset = (self.at - fractions @ corners) @ np.eye(len(self.at), 3)
        arm = np.cross(offset, unit(np.array(self.force or (0.0, 0.0, 0.0))))
        if np.linalg.norm(arm) > rise + (1 - AT_NODE) * size:
            logger.warning(
                "The point load at %s is off the mesh and is moved onto it, so its force loses a "
                "lever arm of %.3g. Put it on the mesh, and add that `moment` if it is meant.",
                position_text(self.at),
                np.linalg.norm(arm),
            )


def load_patterns(
    loads: Sequence[Load], basis: PlateBasis, sample: Sampler
) -> dict[str, LoadPattern]:
    """Combine the loads of each name into one pattern."""
    mesh, shape = basis.mesh, (len(basis.mesh.points), basis.unknowns.count)
    patterns = {name: LoadPattern(np.zeros(shape)) for name in dict.fromkeys(x.name for x in loads)}
    for number, load in enumerate(loads):
        with under("loads", number):
            load._add_to(patterns[load.name], basis, sample)
    for each in patterns.values():
        if not mesh.is_shell:
            # A flat plate has no follower loads, and no drilling rotation for edge loads to act on.
            if each.pressures is not None:
                each.forces[:, DEFLECTION] += basis.nodal_integrals(each.pressures[:, None])
            each.pressures = each.nodal = each.edges = None
        elif each.pressures is not None:
            each.forces[:, TRANSLATIONS] += basis.pressure_forces(each.pressures, mesh.points)
    add_edge_loads(patterns.values(), basis)
    return patterns
