"""Supports, and the directions that they hold at each node."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator, model_validator

from sca_plate.toolkit import FloatArray, InputError, IntArray, Number, Spec, suggest, under

from ..fem.bases import EdgeBasis, PlateBasis
from ..fem.constraints.drilling import LEAN, drilling_axes, node_normals
from ..fem.constraints.restraints import SAME_DIRECTION, Restraint
from ..fem.unknowns import ALL_NAMES, TRANSLATIONS, unknowns_of
from ..meshes import On, PlateMesh
from ..meshes.facets import unit
from ..meshes.topology import position_text
from .edge_supports import normal_restraint, symmetry_restraints, twist_restraints
from .fields import Sampler, Varying
from .selections import selected

logger = logging.getLogger(__name__)

_KINDS = ("clamped", "simple", "pinned", "symmetry")


class Support(Spec):
    """A support, a prescribed displacement or springs. Give `kind` or `fix`, `spring`, or both."""

    on: On
    """The nodes and edges that it acts on, or the elements that a `spring` carries."""
    kind: Literal["clamped", "simple", "pinned", "symmetry"] = None  # type: ignore[assignment]
    """What is constrained to zero:

    - `"clamped"`: all degrees of freedom but a shell's rotation about its normal;
    - `"simple"`: the displacement along the normal and, on straight edges, the rotation that would
      twist the edge;
    - `"pinned"`: the same as `"simple"`, and the other displacements;
    - `"symmetry"`: the displacement across the edge, and the rotations that a mirror forbids.
    """
    fix: dict[str, Varying] = {}  # noqa: RUF012 (pydantic copies it)
    """Prescribed values, which are multiplied by the load factor, as in `{"w": -1.0}`.

    `u`, `v` and `w` are lengths, and `theta_x` and `theta_y` are in radians. A shell has
    `rx`, `ry` and `rz` in their place, about the global axes. Each is a number, or a
    function `f(x, y)`. A rotation of zero about a shell's normal is
    [left free](../guides/shells.md#the-drilling-rotation).
    """
    spring: dict[str, Varying] = {}  # noqa: RUF012 (pydantic copies it)
    """Stiffnesses to the ground, by the names of `fix`, as in `{"w": 10.0}`.

    They are per area if `on` holds elements, else per length if it holds edges, and else per node.
    Each is a number, or a function `f(x, y)`.
    """
    normal: tuple[Number, Number, Number] | None = None
    """With `"symmetry"`: a vector normal to the plane. None takes it from the mesh."""
    name: str = ""
    """The name under which its reactions are reported, and by which steps move it."""

    @field_validator("fix", "spring")
    @classmethod
    def _check_names(cls, fix: dict[str, Varying]) -> dict[str, Varying]:
        for name in fix:
            if name not in ALL_NAMES:
                raise InputError(f"unknown key. {suggest(name, ALL_NAMES)}", name)
        return fix

    @model_validator(mode="after")
    def _kind_or_fix(self) -> Self:
        if self.kind and self.fix:
            raise InputError("give `kind` or `fix`, not both. Put one in a second support.", "fix")
        if not (self.kind or self.fix or self.spring):
            raise InputError(f"give `kind`, `fix` or `spring`. {suggest('', _KINDS)}", "kind")
        if self.normal and (self.kind != "symmetry" or not any(self.normal)):
            problem = 'this needs `kind = "symmetry"`, and a vector that is not zero.'
            raise InputError(problem, "normal")
        return self


def restraints(supports: Sequence[Support], mesh: PlateMesh, sample: Sampler) -> list[Restraint]:
    """All that the supports hold, with repeats."""
    found: list[Restraint] = []
    hinges = {}
    for number, support in enumerate(supports):
        if not (support.kind or support.fix):
            continue
        with under("supports", number):
            held = selected(mesh, support.on, "edges" if support.kind == "symmetry" else "nodes")
            found += _fixed(number, support, held.nodes, mesh, sample)
            if support.kind == "symmetry":
                found += symmetry_restraints(number, mesh, held.edges, support.normal)
        if support.kind == "simple":
            found.append(normal_restraint(number, mesh, held))
        if support.kind in ("simple", "pinned"):
            hinges[number] = held.edges
    if mesh.is_shell:
        _warn_of_prescribed_drilling(found, mesh)
    return [*found, *twist_restraints(hinges, mesh)] if hinges else found


def springs(
    supports: Sequence[Support], basis: PlateBasis, sample: Sampler
) -> dict[str, FloatArray]:
    """(d n,) for each name: the springs' stiffness, lumped at the nodes."""
    found: dict[str, FloatArray] = {}
    for number, support in enumerate(supports):
        is_sprung = np.zeros((len(basis.mesh.points), basis.unknowns.count), bool)
        for unknown, field in support.spring.items():
            total = found.setdefault(
                support.name, np.zeros(basis.unknowns.count * len(basis.mesh.points))
            )
            with under("supports", number):
                own = _lumped(support.on, basis, partial(sample, field, key=f"spring.{unknown}"))
                if own.min() < 0 or not own.any():
                    raise InputError("a stiffness must be above zero.", f"spring.{unknown}")
                place = _place("spring", unknown, basis.mesh)
            basis.unknowns.by_node(total)[:, place] += own
            is_sprung[:, place] = own > 0
        _freed_axes(f"supports.{number}.spring", is_sprung, basis.mesh)
    return found


def _lumped(on: On, basis: PlateBasis, sample: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """(n,). The places in a list must be of one kind, so that the stiffness has one unit."""
    mesh = basis.mesh
    with under("on"):
        whole = mesh.select(on)
    if len(whole.elements):
        is_sprung = np.isin(basis.elements, selected(mesh, on, "elements").elements)
        values = np.zeros(len(basis.areas))
        values[is_sprung] = sample(basis.positions[is_sprung])
        return basis.nodal_integral(values)
    if len(whole.edges):
        edges = EdgeBasis(mesh, selected(mesh, on, "edges").edges)
        return edges.nodal_integral(sample(edges.positions))
    values = np.zeros(len(mesh.points))
    values[whole.nodes] = sample(mesh.points[whole.nodes])
    return values


def _place(key: str, name: str, mesh: PlateMesh) -> int:
    if name in (names := unknowns_of(mesh).names):
        return names.index(name)
    problem = "a flat plate has `theta_x` and `theta_y`. Use those, or set `shell = true`."
    if mesh.is_shell:
        problem = "a shell has `rx`, `ry` and `rz`, about the global axes. Use those."
    raise InputError(problem, f"{key}.{name}")


def _fixed(
    number: int, support: Support, nodes: IntArray, mesh: PlateMesh, sample: Sampler
) -> Iterator[Restraint]:
    names = unknowns_of(mesh).names
    held = {"clamped": names, "pinned": names[TRANSLATIONS]}.get(support.kind, ())
    fix = dict.fromkeys(held, 0.0) if support.kind else support.fix
    places = [_place("fix", name, mesh) for name in fix]
    values = np.zeros((len(nodes), len(names)))
    is_held = np.zeros((len(mesh.points), len(names)), bool)
    for place, (name, value) in zip(places, fix.items(), strict=True):
        values[:, place] = sample(value, mesh.points[nodes], f"fix.{name}")
        is_held[nodes, place] = True
    # A support that turns its nodes needs all the components of that rotation.
    is_held &= not values[:, unknowns_of(mesh).rotations].any()
    freed = _freed_axes(f"supports.{number}.fix", is_held, mesh)[nodes]
    for place in places:
        directions = np.eye(len(names))[place] - freed[:, place, None] * freed
        if (is_left := np.linalg.norm(directions, axis=1) > SAME_DIRECTION).any():
            yield Restraint(number, nodes[is_left], directions[is_left], values[is_left, place])


def _freed_axes(key: str, is_held: NDArray[np.bool_], mesh: PlateMesh) -> FloatArray:
    """The `drilling_axes`, with a message unless the support stops that rotation by itself."""
    axes = drilling_axes(mesh, is_held)
    is_freed, (moves, turns) = np.abs(axes).sum(axis=1) > 0, np.hsplit(is_held, [3])
    if not is_freed.any() or (moves[is_freed].sum(axis=1) > 1).all():
        return axes
    normals, nodes = node_normals(mesh), np.flatnonzero(turns.any(axis=1))
    in_area = len(mesh.topology.covered(nodes)) > 0
    is_kept = ~is_freed[nodes] & normals[nodes].any(axis=1) & (turns[nodes].sum(axis=1) == 1)
    if in_area and is_kept.any():
        logger.warning(
            "%s holds a rotation that bends the shell at %d nodes, as at %s, and so stiffens it. "
            "If it is meant for the rotation about the normal, remove it: that needs no support.",
            key,
            is_kept.sum(),
            position_text(mesh.points[nodes[is_kept.argmax()]]),
        )
    elif not in_area and np.vecdot(axes[:, 3:], normals)[is_freed].min() < np.cos(LEAN):
        logger.warning(
            "%s acts about an axis that is oblique to the shell. The rotation about the normal, "
            "which is left free, takes that up. To stop the edge from bending, give all of `rx`, "
            "`ry` and `rz`.",
            key,
        )
    else:
        logger.info(
            "%s: the rotation about the shell's normal is left free at %d nodes. Only held "
            "displacements stop a shell from turning in its plane.",
            key,
            is_freed.sum(),
        )
    return axes


def _warn_of_prescribed_drilling(found: Sequence[Restraint], mesh: PlateMesh) -> None:
    """Of supports that turn nodes about the normal alone, with no displacement to follow."""
    turning = {x.support for x in found if x.values.any() and x.directions[:, 3:].any()}
    if not turning:
        return
    normals, in_plane = node_normals(mesh), np.zeros(len(mesh.points))
    for each in found:
        across = np.cross(each.directions[:, TRANSLATIONS], normals[each.nodes])
        np.add.at(in_plane, each.nodes, np.vecdot(across, across))
    for number in sorted(turning):
        vectors = np.zeros_like(normals)
        for each in (x for x in found if x.support == number):
            vectors[each.nodes] += each.values[:, None] * each.directions[:, 3:]
        own = vectors.any(axis=1)
        is_drilling = np.abs(np.vecdot(unit(vectors), normals)[own]) > np.cos(LEAN)
        if is_drilling.all() and (own.sum() == 1 or in_plane[own].min() < 1.5):
            logger.warning(
                "supports.%d prescribes a rotation about the shell's normal, which reaches the "
                "membrane only through an artificial stiffness. The results depend on the mesh. "
                "Prescribe the displacements of that rotation, or apply a moment.",
                number,
            )
