"""Loads at a load factor of one. They keep their direction as the plate deflects."""

import logging
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator

from sca_plate.toolkit import FloatArray, IntArray, Number, Spec, under

from ..fem.bases import EdgeBasis, PlateBasis
from ..fem.elements.interpolation import interpolation
from ..fem.unknowns import UNKNOWNS
from ..meshes import On
from ..meshes.on import Box
from .fields import Sampler, Varying
from .selections import selected

logger = logging.getLogger(__name__)

AREA_MISMATCH = 0.05


class Load(Spec):
    """A load, which grows with the load factor."""

    tag = "kind"
    kind: ClassVar[str]
    """The name of this kind of load in a case file."""

    @abstractmethod
    def _add_to(self, forces: FloatArray, basis: PlateBasis, sample: Sampler) -> None:
        """Add the nodal forces (n, d) that do the same work."""


AnyLoad = Annotated[Load, BeforeValidator(Load.from_table)]


class Pressure(Load):
    """A pressure on some elements or on all, multiplied by the load factor."""

    kind = "pressure"

    value: Varying
    """The force per area along +z: a number, or a function `f(x, y)`."""
    on: On | None = None
    """The elements that it acts on, each as a whole. None means the whole plate."""

    def _add_to(self, forces: FloatArray, basis: PlateBasis, sample: Sampler) -> None:
        elements: IntArray = np.arange(basis.mesh.element_count)
        if self.on is not None:
            elements = selected(basis.mesh, self.on, "elements").elements
        if isinstance(self.on, Box):
            _warn_of_cut_elements(self.on, elements, basis)
        loaded = np.isin(basis.elements, elements)
        pressures = np.zeros(len(loaded))
        pressures[loaded] = sample(self.value, basis.positions[loaded], "value")
        forces[:, UNKNOWNS.deflection] += basis.nodal_integral(pressures)[:, None]


def _warn_of_cut_elements(box: Box, elements: IntArray, basis: PlateBasis) -> None:
    """An element's share of the box is estimated as that of the rectangle round it."""
    low, high = np.sort(np.reshape(box.box, (2, 2)), axis=0)
    loaded = meant = 0.0
    for group in basis.groups:
        corners, areas = group.corners, group.areas.sum(axis=1)
        shares = np.ptp(corners.clip(low, high), axis=1) / np.ptp(corners, axis=1)
        meant += areas @ shares.prod(axis=1)
        loaded += areas[np.isin(group.elements, elements)].sum()
    if abs(loaded - meant) > AREA_MISMATCH * meant:
        logger.warning(
            "The pressure on %r acts on whole elements, whose area is %.4g, and the box covers "
            "about %.4g. Put the box's sides on lines of the mesh, or refine the mesh.",
            box,
            loaded,
            meant,
        )


class LineLoad(Load):
    """A load along edges, multiplied by the load factor. It keeps its direction."""

    kind = "line"

    on: On
    """The edges that it acts on."""
    force: tuple[Varying, Varying, Varying]
    """The force per length along x, y and z. Each is a number, or a function `f(x, y)`."""

    def _add_to(self, forces: FloatArray, basis: PlateBasis, sample: Sampler) -> None:
        edges = EdgeBasis(basis.mesh, selected(basis.mesh, self.on, "edges").edges)
        for axis, force in enumerate(self.force):
            per_length = sample(force, edges.positions, f"force.{axis}")
            forces[:, UNKNOWNS.translations][:, axis] += edges.nodal_integral(per_length)


class PointLoad(Load):
    """A force at one point, multiplied by the load factor. It keeps its direction."""

    kind = "point"

    at: tuple[Number, Number]
    """The x and y of the point, as lengths. It may lie anywhere in an element."""
    force: tuple[Number, Number, Number]
    """The force along x, y and z."""

    def _add_to(self, forces: FloatArray, basis: PlateBasis, sample: Sampler) -> None:
        with under("at"):
            nodes, weights = interpolation(basis.groups, self.at)
        forces[nodes] += np.tensordot(self.force, weights[UNKNOWNS.translations], axes=1)


def nodal_forces(loads: Sequence[Load], basis: PlateBasis, sample: Sampler) -> FloatArray:
    """(d n,): all loads together."""
    forces = np.zeros((len(basis.mesh.points), UNKNOWNS.count))
    for number, load in enumerate(loads):
        with under("loads", number):
            load._add_to(forces, basis, sample)
    return forces.ravel()
