"""Stacks of layers with holes through them."""

import math
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ..cells.cell import Cell, CellSpec, with_source
from ..cells.grid import MAX_SIDE, VOID, check_grid, friendly_count, scaled_count
from ..cells.holes import AnyHole, Hole, check_hole, narrowest_ligament, solid_fractions
from ..toolkit import Counts, InputError, Positive, under
from .layers import Layers, VoxelCount, laminate

MAX_HOLES = 10_000


class _Fineness(NamedTuple):
    """The numbers of pixels that a grid is to have, if its `resolution` is left out."""

    curve: int
    """Across a round hole, or across the circle that fits the end of a slot or an ellipse."""
    gap: int
    """Across the narrowest hole or ligament."""
    side: int
    """Along a square of the cell's area, at least."""
    most: int
    """Along such a square, at most."""


# The default clears the limits `FINE_HOLE` and `NARROW` of the warnings by two pixels. The start of
# a refinement is about half as fine. The bounds are chosen, not fitted: the upper ones keep a solid
# cell within minutes.
DEFAULT, START = _Fineness(30, 8, 48, 200), _Fineness(16, 6, 24, 64)
# A grid goes beyond `most` to put this many pixels across every gap, up to this many along a side.
# Chosen: a ligament of fewer pixels is divided anyway in a solid cell.
LEAST_GAP, LARGEST_SIDE = 4, 512


class Perforated(CellSpec):
    """A cell of layers, with holes through them all."""

    kind: ClassVar[str] = "perforated"

    size: tuple[Positive, Positive] | None = None
    """The lengths along x and y. The cell's lower left corner is at 0. Give this or `pitch`."""
    pitch: Positive | None = None
    """The distance between neighbouring holes, a length. The one entry of `holes` is repeated."""
    pattern: Literal["square", "triangular"] = "square"
    """With `pitch`: how the holes are arranged. Both patterns have rows along x."""
    resolution: Counts | None = None
    """The numbers of pixels along x and y or, with `pitch`, the number of pixels per pitch. A pixel
    that a hole's edge cuts is weighted by its solid fraction. None chooses them from the holes and
    the ligaments between them."""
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
        if self.resolution is not None:
            self._check_resolution(self.resolution)
        return self

    def _check_resolution(self, resolution: Counts) -> None:
        with under("resolution"):
            check_grid((*self._pixels(resolution), len(self.layers)))
        for index, hole in enumerate(self.holes):
            with under("holes", index):
                check_hole(hole, self._size, self._pixels(resolution))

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

    def _pixels(self, count: Counts) -> tuple[int, int]:
        if not isinstance(count, int):
            return count
        # With an even count, both rows of a triangular pattern lie on the grid in the same way.
        return count, 2 * round(count * 3**0.5 / 2) if self.pattern == "triangular" else count

    @property
    def _all_holes(self) -> tuple[Hole, ...]:
        if self.pattern == "square":
            return self.holes
        (hole,), half = self.holes, np.divide(self._size, 2)
        return hole, hole.replace(center=half + (half if hole.center is None else hole.center))

    def _chosen_grids(self) -> list[tuple[int, int]]:
        """Return the `DEFAULT` grid and the `START` grid."""
        side = math.sqrt(self._size[0]) * math.sqrt(self._size[1])

        def grid(pixel: float) -> tuple[int, int]:
            nx, ny = (friendly_count(min(length / pixel, MAX_SIDE)) for length in self._size)
            return nx, ny

        self._check_resolution(finest := grid(side / LARGEST_SIDE))
        with under("holes"):
            ligament = narrowest_ligament(self._all_holes, self._size, finest)
        gap = min([ligament, *(min(hole._extent()) for hole in self.holes)])
        curve = min([np.inf, *(hole._tip_diameter() or np.inf for hole in self.holes)])
        pixels = (
            max(min(curve / x.curve, gap / x.gap, side / x.side), side / x.most)
            for x in (DEFAULT, START)
        )
        return [grid(max(min(x, gap / LEAST_GAP), side / LARGEST_SIDE)) for x in pixels]

    def _scaled(self, resolution: Counts, factor: float) -> Self:
        if isinstance(resolution, int) and factor == int(factor):
            return self.replace(resolution=resolution * factor)
        return self.replace(resolution=[scaled_count(x, factor) for x in self._pixels(resolution)])

    def build(self) -> Cell:
        resolution, start = self.resolution, None
        if resolution is None:
            resolution, coarsest = self._chosen_grids()
            start = self.replace(resolution=coarsest)
        with under("layers"):
            stack = laminate(self.layers, self.voxels_per_layer)
        pixels = self._pixels(resolution)
        check_grid(grid := (*pixels, len(self.layers)))
        with under("holes"):
            fill = solid_fractions(self._all_holes, self._size, pixels)[:, :, None]
            cell = replace(
                stack,
                size=self._size,
                phases=np.where(fill > 0, stack.phases, VOID),
                fibres=None if stack.fibres is None else np.broadcast_to(stack.fibres, (*grid, 3)),
                fill=np.broadcast_to(fill, grid),
            )
        scaled = partial(self._scaled, resolution)
        return with_source(cell, scaled, resolution, start, self._all_holes)
