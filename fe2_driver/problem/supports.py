"""Supports, and the directions that they hold at each node."""

from collections.abc import Iterator, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from sca_plate.toolkit import FloatArray, InputError, IntArray, Spec, suggest, under

from ..fem.constraints import SAME_DIRECTION, Restraint
from ..fem.unknowns import UNKNOWNS
from ..meshes import On, PlateMesh
from ..meshes.topology import edge_keys
from .fields import Sampler, Varying
from .selections import selected

# A line that bends by more than this at a node has a corner. With less, it stands for a curve.
CORNER = np.radians(75.0)

_HELD = {"clamped": UNKNOWNS.names, "simple": ("w",), "pinned": ("u", "v", "w"), "symmetry": ()}


class Support(Spec):
    """A support or a prescribed displacement. Give either `kind` or `fix`."""

    on: On
    """The nodes and edges that it acts on."""
    kind: Literal["clamped", "simple", "pinned", "symmetry"] = None  # type: ignore[assignment]
    """What is constrained to zero:

    - `"clamped"`: all five degrees of freedom;
    - `"simple"`: `w` and, on straight edges, the rotation that would twist the edge;
    - `"pinned"`: the same as `"simple"`, and `u` and `v`;
    - `"symmetry"`: the displacement and the rotation normal to the edge.
    """
    fix: dict[str, Varying] = {}  # noqa: RUF012 (pydantic copies it)
    """Prescribed values, which are multiplied by the load factor, as in `{"w": -1.0}`.

    `u`, `v` and `w` are lengths, and `theta_x` and `theta_y` are in radians. Each is a number, or a
    function `f(x, y)`.
    """

    @field_validator("fix")
    @classmethod
    def _known_unknowns(cls, fix: dict[str, Varying]) -> dict[str, Varying]:
        for name in fix:
            if name not in UNKNOWNS.names:
                raise InputError(f"unknown key. {suggest(name, UNKNOWNS.names)}", name)
        return fix

    @model_validator(mode="after")
    def _kind_or_fix(self) -> Self:
        if self.kind and self.fix:
            raise InputError("give `kind` or `fix`, not both. Put one in a second support.", "fix")
        if not self.kind and not self.fix:
            raise InputError(f"give `kind` or `fix`. {suggest('', _HELD)}", "kind")
        return self


def restraints(supports: Sequence[Support], mesh: PlateMesh, sample: Sampler) -> list[Restraint]:
    """All that the supports hold, with repeats."""
    found: list[Restraint] = []
    hinges = {}
    for number, support in enumerate(supports):
        with under("supports", number):
            held = selected(mesh, support.on, "edges" if support.kind == "symmetry" else "nodes")
            found += _fixed(number, support, held.nodes, mesh, sample)
        if support.kind == "symmetry":
            found += _mirrored(number, _SupportedLine(mesh, held.edges))
        elif support.kind in ("simple", "pinned"):
            hinges[number] = held.edges
    return [*found, *_untwisted(hinges, mesh)] if hinges else found


def _fixed(
    number: int, support: Support, nodes: IntArray, mesh: PlateMesh, sample: Sampler
) -> Iterator[Restraint]:
    fix = dict.fromkeys(_HELD[support.kind], 0.0) if support.kind else support.fix
    for name, value in fix.items():
        directions = np.eye(UNKNOWNS.count)[np.full(len(nodes), UNKNOWNS.names.index(name))]
        values = sample(value, mesh.points[nodes], f"fix.{name}")
        yield Restraint(number, nodes, directions, values)


class _SupportedLine:
    """How k edges meet. Arrays are (k, 2, ...): for each end of each edge."""

    def __init__(self, mesh: PlateMesh, edges: IntArray) -> None:
        self.nodes = edges
        away = mesh.points[edges[:, ::-1]] - mesh.points[edges]
        self.tangents = away / np.linalg.norm(away, axis=-1, keepdims=True)
        sums = np.zeros_like(mesh.points)
        np.add.at(sums, edges, self.tangents)
        self._other_tangents = sums[edges] - self.tangents
        angles = 2 * np.arcsin(np.minimum(np.linalg.norm(sums[edges], axis=-1) / 2, 1))
        passing = np.bincount(edges.ravel())[edges] == 2
        self.bends = passing & (angles > SAME_DIRECTION) & (angles < CORNER)
        runs_on = passing & (angles <= SAME_DIRECTION)
        self.straight = runs_on.any(axis=1, keepdims=True) | ~self.bends.any(axis=1, keepdims=True)

    def smooth_tangents(self) -> FloatArray:
        """On a curve, the mean of the two edges at a node."""
        on_curve = (self.bends & ~self.straight)[..., None]
        tangents = self.tangents - on_curve * self._other_tangents
        return tangents / np.linalg.norm(tangents, axis=-1, keepdims=True)


def _at_zero(number: int, nodes: IntArray, vectors: FloatArray, part: slice) -> Restraint:
    """Holds a `part` of the unknowns, the in-plane displacement or the rotation, along vectors."""
    directions = np.zeros((nodes.size, UNKNOWNS.count))
    directions[:, part] = vectors.reshape(-1, 2)
    return Restraint(number, nodes.ravel(), directions, np.zeros(nodes.size))


def _mirrored(number: int, line: _SupportedLine) -> list[Restraint]:
    normals = line.smooth_tangents()[..., ::-1] * (1, -1)
    return [
        _at_zero(number, line.nodes, normals, part)
        for part in (UNKNOWNS.in_plane, UNKNOWNS.rotations)
    ]


def _untwisted(hinges: dict[int, IntArray], mesh: PlateMesh) -> Iterator[Restraint]:
    """Holds the rotation along straight edges. Along a curve's chords that would clamp it.

    The edges of all supports are taken together, since one curve may be split among several.
    """
    edges = np.concatenate(list(hinges.values()))
    edges = edges[np.unique(edge_keys(edges), return_index=True)[1]]
    line = _SupportedLine(mesh, edges)
    for number, own in hinges.items():
        held = line.straight & ~line.bends & np.isin(edge_keys(edges), edge_keys(own))[:, None]
        yield _at_zero(number, edges[held], line.tangents[held], UNKNOWNS.rotations)
