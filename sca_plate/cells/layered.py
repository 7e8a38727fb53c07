"""Stacks of layers, whole or with holes."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..materials.base import AnyMaterial
from ..toolkit import Count, Number, Positive, Spec, under
from .cell import MAX_MATERIALS, Cell, CellSpec
from .grid import VOID, Mask, check_grid
from .holes import AnyHole, check_hole, hole_pixels

MAX_HOLES = 10_000


class Layer(Spec):
    """A sheet of one material in a `Laminate` or a `Perforated` cell. It is one voxel thick."""

    material: AnyMaterial
    """The layer's `Material`."""
    thickness: Positive
    """The thickness, a length."""
    angle: Number = 0.0
    """The direction of the material's axis 1, in degrees anticlockwise from x."""


Layers = Annotated[
    tuple[Annotated[Layer, BeforeValidator(Layer.from_table)], ...],
    Field(min_length=1, max_length=MAX_MATERIALS),
]


class Laminate(CellSpec):
    """A cell of layers without holes."""

    kind: ClassVar[str] = "laminate"

    layers: Layers
    """The `Layer` objects, listed from the bottom."""

    def build(self) -> Cell:
        thickness = sum(layer.thickness for layer in self.layers)
        return _stack(self.layers, (thickness, thickness), np.zeros((1, 1), dtype=bool))


class Perforated(CellSpec):
    """A cell of layers, with holes through them all."""

    kind: ClassVar[str] = "perforated"

    size: tuple[Positive, Positive]
    """The lengths along x and y. The cell spans from 0 to these."""
    resolution: tuple[Count, Count]
    """The number of pixels along x and y. A pixel is void if its centre lies in a hole."""
    layers: Layers
    """The `Layer` objects, listed from the bottom."""
    holes: Annotated[tuple[AnyHole, ...], Field(max_length=MAX_HOLES)]
    """Any of `Circle`, `Rectangle`, `Ellipse`, `Slot` and `Cross`. They may overlap, and they wrap
    periodically round the cell's edges."""

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        with under("resolution"):
            check_grid((*self.resolution, len(self.layers)))
        for index, hole in enumerate(self.holes):
            with under("holes", index):
                check_hole(hole, self.size, self.resolution)
        return self

    def build(self) -> Cell:
        removed = np.zeros(self.resolution, dtype=bool)
        for index, hole in enumerate(self.holes):
            with under("holes", index):
                removed |= hole_pixels(hole, self.size, self.resolution)
        with under("holes"):
            return _stack(self.layers, self.size, removed)


def _stack(layers: tuple[Layer, ...], size: tuple[float, float], removed: Mask) -> Cell:
    faces = np.cumsum([0.0, *(layer.thickness for layer in layers)])
    phases = np.where(removed[:, :, None], VOID, np.arange(len(layers), dtype=np.int16))
    radians = np.radians([layer.angle % 360 for layer in layers])
    fibres = np.column_stack([np.cos(radians), np.sin(radians), np.zeros_like(radians)])
    return Cell(
        size=size,
        heights=faces - faces[-1] / 2,
        phases=phases,
        materials=tuple(layer.material for layer in layers),
        fibres=np.broadcast_to(fibres, (*phases.shape, 3)) if radians.any() else None,
    )
