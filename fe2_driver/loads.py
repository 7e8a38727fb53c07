"""Loads at a load factor of one. They keep their direction as the plate deflects."""

import logging
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator
from skfem.quadrature import get_quadrature_line

from sca_plate.toolkit import FloatArray, IntArray, Number, Spec, under

from .elements import Block, interpolation
from .fields import Varying, evaluate
from .meshes import On, PlateMesh
from .meshes.on import Box
from .selections import selected

logger = logging.getLogger(__name__)

AREA_MISMATCH = 0.05


class Load(Spec):
    """A load, which grows with the load factor."""

    tag = "kind"
    kind: ClassVar[str]

    @abstractmethod
    def _add_to(self, forces: FloatArray, mesh: PlateMesh, blocks: Sequence[Block]) -> None:
        """Add the nodal forces (n, 5) that do the same work."""


AnyLoad = Annotated[Load, BeforeValidator(Load.from_table)]


class Pressure(Load):
    """A force per area along +z, on some elements or on all."""

    kind = "pressure"

    value: Varying
    on: On | None = None

    def _add_to(self, forces: FloatArray, mesh: PlateMesh, blocks: Sequence[Block]) -> None:
        elements: IntArray = np.arange(mesh.element_count)
        if self.on is not None:
            elements = selected(mesh, self.on, "elements").elements
        if isinstance(self.on, Box):
            _warn_of_cut_elements(self.on, elements, mesh, blocks)
        for block in blocks:
            loaded = np.isin(block.elements, elements)
            pressures = evaluate(self.value, block.positions[loaded], "value")
            shares = (pressures * block.areas[loaded]) @ block.values
            np.add.at(forces[:, 2], block.nodes[loaded], shares)


def _warn_of_cut_elements(
    box: Box, elements: IntArray, mesh: PlateMesh, blocks: Sequence[Block]
) -> None:
    """An element's share of the box is estimated as that of the rectangle round it."""
    low, high = np.sort(np.reshape(box.box, (2, 2)), axis=0)
    loaded = meant = 0.0
    for block in blocks:
        corners, areas = mesh.points[block.nodes], block.areas.sum(axis=1)
        shares = np.ptp(corners.clip(low, high), axis=1) / np.ptp(corners, axis=1)
        meant += areas @ shares.prod(axis=1)
        loaded += areas[np.isin(block.elements, elements)].sum()
    if abs(loaded - meant) > AREA_MISMATCH * meant:
        logger.warning(
            "The pressure on %r acts on whole elements, whose area is %.4g, and the box covers "
            "about %.4g. Put the box's sides on lines of the mesh, or refine the mesh.",
            box,
            loaded,
            meant,
        )


class LineLoad(Load):
    """A force (x, y, z) per length, on edges."""

    kind = "line"

    on: On
    force: tuple[Varying, Varying, Varying]

    def _add_to(self, forces: FloatArray, mesh: PlateMesh, blocks: Sequence[Block]) -> None:
        edges = selected(mesh, self.on, "edges").edges
        ends = mesh.points[edges]
        (along,), weights = get_quadrature_line(3)
        values = np.column_stack([1 - along, along])
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)[:, None] * weights
        for axis, force in enumerate(self.force):
            intensities = evaluate(force, values @ ends, f"force.{axis}")
            np.add.at(forces[:, axis], edges, (intensities * lengths) @ values)


class PointLoad(Load):
    """A force (x, y, z) at any position on the plate."""

    kind = "point"

    at: tuple[Number, Number]
    force: tuple[Number, Number, Number]

    def _add_to(self, forces: FloatArray, mesh: PlateMesh, blocks: Sequence[Block]) -> None:
        with under("at"):
            nodes, weights = interpolation(blocks, self.at)
        forces[nodes] += np.tensordot(self.force, weights[:3], axes=1)


def nodal_forces(loads: Sequence[Load], mesh: PlateMesh, blocks: Sequence[Block]) -> FloatArray:
    """(5 n,): all loads together."""
    forces = np.zeros((len(mesh.points), 5))
    for number, load in enumerate(loads):
        with under("loads", number):
            load._add_to(forces, mesh, blocks)
    return forces.ravel()
