"""Stacks of layers, whole or with holes."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..cells.cell import Cell, CellSpec, with_source
from ..cells.grid import VOID, check_grid
from ..cells.holes import AnyHole, Hole, check_hole, solid_shares
from ..toolkit import Counts, InputError, Positive, under
from .layers import Layers, VoxelCount, laminate

MAX_HOLES = 10_000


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

    def build(self) -> Cell:
        with under("layers"):
            stack = laminate(self.layers, self.voxels_per_layer)
        grid = (*self._pixels, len(self.layers))
        with under("holes"):
            shares = solid_shares(self._all_holes, self._size, self._pixels)[:, :, None]
            cell = replace(
                stack,
                size=self._size,
                phases=np.where(shares > 0, stack.phases, VOID),
                fibres=None if stack.fibres is None else np.broadcast_to(stack.fibres, (*grid, 3)),
                fill=np.broadcast_to(shares, grid),
            )
        return with_source(cell, self, self.resolution, self._all_holes)
