"""Stacks of layers with holes through them."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..cells.cell import Cell, CellSpec, with_source
from ..cells.grid import VOID, check_grid
from ..cells.holes import AnyHole, Hole, check_hole, solid_fractions
from ..toolkit import Counts, InputError, Positive, under
from .layers import Layers, VoxelCount, laminate

MAX_HOLES = 10_000


class Perforated(CellSpec):
    """A cell of layers, with holes through them all."""

    kind: ClassVar[str] = "perforated"

    size: tuple[Positive, Positive] | None = None
    """The lengths along x and y. The cell's lower left corner is at 0. Give this or `pitch`."""
    pitch: Positive | None = None
    """The distance between neighbouring holes, a length. The one entry of `holes` is repeated."""
    pattern: Literal["square", "triangular"] = "square"
    """With `pitch`: how the holes are arranged. Both patterns have rows along x."""
    resolution: Counts
    """The numbers of pixels along x and y or, with `pitch`, the number of pixels per pitch. A pixel
    that a hole's edge cuts is weighted by its solid fraction."""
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
            has_pattern = self.size is None and "pattern" in self.model_fields_set
            if has_pattern or self.pattern != "square":
                problem = "this key is missing. A `pattern` needs it, in place of `size`."
                raise InputError(problem, "pitch")
            if self.size is None:
                raise InputError("this key is missing. Add it, or `pitch`.", "size")
            if isinstance(self.resolution, int):
                problem = "expected two counts, along x and y. A single count needs `pitch`."
                raise InputError(problem, "resolution")
        elif self.size is not None:
            raise InputError("this does not go with `pitch`. Remove one of the two.", "size")
        elif len(self.holes) != 1:
            problem = f"a pattern repeats one hole, and there are {len(self.holes)}."
            raise InputError(f"{problem} Give one, or `size`.", "holes")

    @property
    def _size(self) -> tuple[float, float]:
        pitch = self.pitch or 0.0
        return self.size or (pitch, pitch * (3**0.5 if self.pattern == "triangular" else 1))

    @property
    def _pixels(self) -> tuple[int, int]:
        if not isinstance(count := self.resolution, int):
            return count
        # With an even count, both rows of a triangular pattern lie on the grid in the same way.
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
            fill = solid_fractions(self._all_holes, self._size, self._pixels)[:, :, None]
            cell = replace(
                stack,
                size=self._size,
                phases=np.where(fill > 0, stack.phases, VOID),
                fibres=None if stack.fibres is None else np.broadcast_to(stack.fibres, (*grid, 3)),
                fill=np.broadcast_to(fill, grid),
            )
        return with_source(cell, self, self.resolution, self._all_holes)
