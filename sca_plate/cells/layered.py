"""Stacks of layers, whole or with holes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..toolkit import Count, Counts, FloatArray, InputError, IntArray, Positive, under
from .cell import MAX_MATERIALS, Cell, CellSpec, with_finer
from .grid import MAX_SIDE, SHEET_VOXELS, TIE, VOID, check_grid
from .holes import AnyHole, Hole, check_hole, solid_shares
from .layers import Layer, resolved_layers
from .stiffness import shear_compliance

MAX_HOLES = 10_000
# The error in S that is left by default. A plain sheet has just under this with its 8 voxels.
SHEAR_ERROR = 0.0135

VoxelCount = Annotated[Count, Field(le=MAX_SIDE)]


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
        with under("layers"):
            return laminate(self.layers, self.voxels_per_layer)


class Perforated(CellSpec):
    """A cell of layers, with holes through them all."""

    kind: ClassVar[str] = "perforated"

    size: tuple[Positive, Positive] | None = None
    """The lengths along x and y. The cell spans from 0 to these. Give this or `pitch`."""
    pitch: Positive | None = None
    """The distance between neighbouring holes, a length. The one entry of `holes` is repeated."""
    pattern: Literal["square", "triangular"] = "square"
    """With `pitch`: how the holes are arranged. Both patterns have rows along x."""
    resolution: Counts
    """The number of pixels along x and y or, with `pitch`, one number for each pitch. A pixel that
    a hole's edge cuts counts by its solid fraction."""
    layers: Layers
    """The `Layer` objects, listed from the bottom."""
    holes: Annotated[tuple[AnyHole, ...], Field(max_length=MAX_HOLES)]
    """Any of `Circle`, `Rectangle`, `Ellipse`, `Slot` and `Cross`. They may overlap, and they wrap
    periodically round the cell's edges."""
    voxels_per_layer: VoxelCount | None = None
    """For a solid cell: the number of voxels through each layer, as in `Laminate`."""

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        self._check_pattern()
        with under("resolution"):
            check_grid((*self._pixels, len(self.layers)))
        for index, hole in enumerate(self.holes):
            with under("holes", index):
                check_hole(hole, self._size, self._pixels)
        return self

    def _check_pattern(self) -> None:
        if self.pitch is None:
            if self.pattern != "square" or (
                self.size is None and "pattern" in self.model_fields_set
            ):
                raise InputError(
                    "this key is missing. A `pattern` needs it, in place of `size`.", "pitch"
                )
            if self.size is None:
                raise InputError("this key is missing. Add it, or `pitch`.", "size")
            if isinstance(self.resolution, int):
                raise InputError(
                    "expected two counts, along x and y. One goes with `pitch`.", "resolution"
                )
        elif self.size is not None:
            raise InputError("this does not go with `pitch`. Remove one of the two.", "size")
        elif len(self.holes) != 1:
            problem = (
                f"a pattern repeats one hole, and there are {len(self.holes)}. Give one, or `size`."
            )
            raise InputError(problem, "holes")

    @property
    def _size(self) -> tuple[float, float]:
        pitch = self.pitch or 0.0
        return self.size or (pitch, pitch * (3**0.5 if self.pattern == "triangular" else 1))

    @property
    def _pixels(self) -> tuple[int, int]:
        if not isinstance(count := self.resolution, int):
            return count
        # An even count puts both rows of a triangular pattern alike on the grid.
        return count, 2 * round(count * 3**0.5 / 2) if self.pattern == "triangular" else count

    @property
    def _all_holes(self) -> tuple[Hole, ...]:
        if self.pattern == "square":
            return self.holes
        (hole,), half = self.holes, np.divide(self._size, 2)
        return hole, hole.replace(center=half + (half if hole.center is None else hole.center))

    def _shares(self, pixels: tuple[int, int]) -> FloatArray:
        return solid_shares(self._all_holes, self._size, pixels)

    def build(self) -> Cell:
        with under("layers"):
            stack = laminate(self.layers, self.voxels_per_layer)
        grid = (*self._pixels, len(self.layers))
        with under("holes"):
            shares = self._shares(self._pixels)[:, :, None]
            cell = replace(
                stack,
                size=self._size,
                phases=np.where(shares > 0, stack.phases, VOID),
                fibres=None if stack.fibres is None else np.broadcast_to(stack.fibres, (*grid, 3)),
                fill=np.broadcast_to(shares, grid),
            )
        return with_finer(cell, self, self.resolution)


def outline_of(cell: Cell) -> Perforated | None:
    """The description of a perforated cell's holes. A saved cell has only its pixels."""
    spec = cell._finer() if cell._finer else None
    return spec if isinstance(spec, Perforated) else None


def laminate(layers: Sequence[Layer], voxels_per_layer: int | None) -> Cell:
    materials, thicknesses = zip(*resolved_layers(layers), strict=True)
    faces = np.cumsum([0.0, *thicknesses])
    radians = np.radians([layer.angle % 360 for layer in layers])
    fibres = np.column_stack([np.cos(radians), np.sin(radians), np.zeros_like(radians)])
    stack = Cell(
        size=(faces[-1], faces[-1]),
        heights=faces - faces[-1] / 2,
        phases=np.arange(len(layers))[None, None],
        materials=materials,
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
