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
    """A linear elastic solid. Axis 1 follows the fibre, and axis 2 lies in the plate's plane."""

    tag = "law"
    law: ClassVar[str]
    isotropic: ClassVar[bool] = False

    density: Positive | None = None
    name: str = ""

    @model_validator(mode="after")
    def _check_named(self) -> Self:
        # Under its parent's name, a saved section would open with the parent's behaviour.
        if "law" not in vars(type(self)):
            raise InputError(f'give {type(self).__name__} its own `law: ClassVar[str] = "..."`.')
        return self

    @abstractmethod
    def compliance(self) -> FloatArray:
        """(6, 6) in the material's axes, ordered 11, 22, 33, 23, 13, 12, engineering shear."""


AnyMaterial = Annotated[Material, BeforeValidator(Material.from_table)]


@dataclass(frozen=True)
class MaterialPoints:
    """What is fixed about the m points of one material in a cell.

    Laws work in ply axes: 1 is the fibre as seen from above, and 2 lies across it in the plate.
    """

    stiffness: FloatArray
    """(3, 3, m): the elastic plane-stress stiffness in ply axes, ordered 11, 22, 12."""
    to_material_axes: FloatArray
    """(6, 3, m): rotates a stress in ply axes into that along a fibre tilted out of the plate."""


class InelasticMaterial(Material):
    """A material with history, under plane stress. Its transverse shear stays elastic.

    Arrays hold n Gauss points of the plate, then components, then the m points of the cell.
    """

    history_size: ClassVar[int]
    """Numbers kept per point. They all start at zero."""
    softens: ClassVar[bool] = False
    """True for a law that loses stiffness and unloads to the origin; False for plasticity."""

    @abstractmethod
    def update(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Stress (n, 3, m), tangent (n, 3, 3, m) and new history at a total strain (n, 3, m).

        `history` (n, history_size, m) is that at the start of the step, and must not be changed.
        """

    def stays_elastic(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> NDArray[np.bool_]:
        """(n,): whether all m points keep their history and initial stiffness at this strain."""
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
        """Named measures (n, m) for output, such as `plastic_strain` or `damage`."""
        return {}
