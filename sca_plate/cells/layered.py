"""Stacks of layers, whole or with holes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..materials.base import AnyMaterial
from ..toolkit import Count, IntArray, Number, Positive, Spec, under
from .cell import MAX_MATERIALS, Cell, CellSpec, with_finer
from .grid import MAX_SIDE, SHEET_VOXELS, TIE, VOID, check_grid
from .holes import AnyHole, check_hole, solid_shares
from .stiffness import shear_compliance

MAX_HOLES = 10_000
# The error in S that is left by default. A plain sheet has just under this with its 8 voxels.
SHEAR_ERROR = 0.0135

VoxelCount = Annotated[Count, Field(le=MAX_SIDE)]


class Layer(Spec):
    """A sheet of one material in a stack of layers."""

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
    voxels_per_layer: VoxelCount | None = None
    """For a solid cell: the number of voxels through each layer. None gives each layer enough for
    the shear stiffness to be within about 1 %."""

    def build(self) -> Cell:
        return laminate(self.layers, self.voxels_per_layer)


class Perforated(CellSpec):
    """A cell of layers, with holes through them all."""

    kind: ClassVar[str] = "perforated"

    size: tuple[Positive, Positive]
    """The lengths along x and y. The cell spans from 0 to these."""
    resolution: tuple[Count, Count]
    """The number of pixels along x and y. One that a hole's edge cuts counts by its solid share."""
    layers: Layers
    """The `Layer` objects, listed from the bottom."""
    holes: Annotated[tuple[AnyHole, ...], Field(max_length=MAX_HOLES)]
    """Any of `Circle`, `Rectangle`, `Ellipse`, `Slot` and `Cross`. They may overlap, and they wrap
    periodically round the cell's edges."""
    voxels_per_layer: VoxelCount | None = None
    """For a solid cell: the number of voxels through each layer, as in `Laminate`."""

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        with under("resolution"):
            check_grid((*self.resolution, len(self.layers)))
        for index, hole in enumerate(self.holes):
            with under("holes", index):
                check_hole(hole, self.size, self.resolution)
        return self

    def build(self) -> Cell:
        stack = laminate(self.layers, self.voxels_per_layer)
        grid = (*self.resolution, len(self.layers))
        with under("holes"):
            shares = solid_shares(self.holes, self.size, self.resolution)[:, :, None]
            cell = replace(
                stack,
                size=self.size,
                phases=np.where(shares > 0, stack.phases, VOID),
                fibres=None if stack.fibres is None else np.broadcast_to(stack.fibres, (*grid, 3)),
                fill=np.broadcast_to(shares, grid),
            )
        return with_finer(cell, self, self.resolution)


def laminate(layers: Sequence[Layer], voxels_per_layer: int | None) -> Cell:
    faces = np.cumsum([0.0, *(layer.thickness for layer in layers)])
    radians = np.radians([layer.angle % 360 for layer in layers])
    fibres = np.column_stack([np.cos(radians), np.sin(radians), np.zeros_like(radians)])
    stack = Cell(
        size=(faces[-1], faces[-1]),
        heights=faces - faces[-1] / 2,
        phases=np.arange(len(layers))[None, None],
        materials=tuple(layer.material for layer in layers),
        fibres=fibres[None, None] if radians.any() else None,
    )
    counts = np.full(len(layers), voxels_per_layer) if voxels_per_layer else _enough_voxels(stack)
    return replace(stack, layer_voxels=counts)


def _enough_voxels(stack: Cell) -> IntArray:
    """As fine as a plain sheet, and finer in the layers that add most to the error in S."""
    counts = np.ceil(SHEET_VOXELS * np.diff(stack.heights) / stack.thickness - TIE).astype(int)
    counts = np.maximum(counts, 1)
    exact = np.einsum("kaa->ka", shear_compliance(stack))
    while True:
        errors = (exact - np.einsum("kaa->ka", shear_compliance(stack, counts))) / exact.sum(axis=0)
        if not errors.sum(axis=0).max() > SHEAR_ERROR:
            return counts
        gains = errors.max(axis=1) / counts
        counts += gains > 0.9 * gains.max()
