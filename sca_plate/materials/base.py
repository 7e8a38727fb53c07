"""What every material provides."""

import logging
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, model_validator

from ..toolkit import FloatArray, InputError, Positive, Spec

logger = logging.getLogger(__name__)


class Material(Spec):
    """The base of all materials, which gives their linear elastic behaviour.

    Axis 1 follows the fibre, and axis 2 lies in the plate's plane.
    """

    tag = "law"
    law: ClassVar[str]
    """The name of the law in a case file. Every subclass must set its own."""
    isotropic: ClassVar[bool] = False
    """Whether the cell may ignore fibre directions for this material."""

    density: Positive | None = None
    """Mass per volume. A frequency analysis and `Section.inertia` need it."""
    name: str = ""
    """A label for messages and summaries."""

    @model_validator(mode="after")
    def _check_named(self) -> Self:
        # Under its parent's name, a saved section would open with the parent's behaviour.
        if "law" not in vars(type(self)):
            raise InputError(f'give {type(self).__name__} its own `law: ClassVar[str] = "..."`.')
        return self

    @abstractmethod
    def compliance(self) -> FloatArray:
        """The elastic compliance (6, 6) in the material's axes, in 1/stress.

        The order is 11, 22, 33, 23, 13, 12, with engineering shear strains.
        """


AnyMaterial = Annotated[Material, BeforeValidator(Material.from_table)]


@dataclass(frozen=True)
class MaterialPoints:
    """The constant properties of the m material points of one material in a cell.

    Laws work in ply axes: 1 is the fibre as seen from above, and 2 lies across it in the plate.
    """

    stiffness: FloatArray
    """(3, 3, m): the elastic plane-stress stiffness in ply axes, ordered 11, 22, 12; a stress."""
    to_material_axes: FloatArray
    """(6, 3, m): rotates a stress from ply axes into the axes of a fibre that is tilted out of the
    plate. The rows are 11, 22, 33, 23, 13, 12."""


class InelasticMaterial(Material):
    """The base of materials with history, in plane stress. Transverse shear stays elastic.

    For a law of your own, subclass it together with an elastic material.
    """

    history_size: ClassVar[int]
    """The number of history variables at each material point. They start at zero."""
    softens: ClassVar[bool] = False
    """True for damage, which unloads to the origin. False for plasticity."""

    @abstractmethod
    def update(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The stress update, at n Gauss points of the plate with m material points each.

        Components are 11, 22 and 12 in ply axes, with engineering shear strain.

        Args:
            strain: The total strain (n, 3, m) at the end of the step.
            history: The history (n, history_size, m) at the start of the step. Do not modify it.
            points: The elastic stiffness and the orientation of the m points.
            dt: The duration of the step, a time. It may be zero.

        Returns:
            The stress (n, 3, m), its derivative with respect to the strain (n, 3, 3, m), and the
            new history (n, history_size, m), as new arrays.
        """

    def stays_elastic(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> NDArray[np.bool_]:
        """Find which of n Gauss points need no solve. A law may override it with a cheaper test.

        Args:
            strain: The total strain (n, 3, m) at the m material points of each, as in `update`.
            history: The history (n, history_size, m) at the start of the step.
            points: The elastic stiffness and the orientation of the m points.
            dt: The duration of the step, a time.

        Returns:
            A mask (n,), true where all m points keep their history and their initial stiffness.
        """
        elastic = ~(history.any(axis=(1, 2)) & self.softens)
        if elastic.any():
            elastic &= (self.update(strain, history, points, dt)[2] == history).all(axis=(1, 2))
        return np.asarray(elastic)

    def _warn_if_unreachable(self, key: str, strength: float, modulus: float) -> None:
        if strength >= modulus:
            logger.warning(
                "%s = %g is not below the modulus of %g, so it will never be reached. Give both "
                "in the same units.",
                f"materials.{self.name}.{key}" if self.name else key,
                strength,
                modulus,
            )

    def fields(self, history: FloatArray) -> dict[str, FloatArray]:
        """The law's output variables. By default there are none.

        Args:
            history: The history (n, history_size, m) of n Gauss points with m material points each.

        Returns:
            An array (n, m) for each name, such as `plastic_strain` or `damage`.
        """
        return {}
