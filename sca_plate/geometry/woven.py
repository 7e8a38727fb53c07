"""Stacks of woven plies in a matrix."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..cells.cell import Cell, CellSpec, with_source
from ..cells.grid import (
    MAX_SIDE,
    TIE,
    Mask,
    check_grid,
    even_heights,
    friendly_count,
    lengths,
    scaled_count,
)
from ..materials.base import AnyMaterial, Material
from ..materials.ply import FibreFraction
from ..materials.unidirectional import CLOSEST_PACKING, FAILURE_KEYS, Unidirectional
from ..toolkit import Count, FloatArray, InputError, IntArray, Number, Positive, suggest, under
from . import weaves

logger = logging.getLogger(__name__)

# A yarn is refused below the first fibre fraction, and gets a warning below the second. Both are
# chosen far below the fraction in real yarns, to catch mistakes in the units.
LOOSEST_PACKING, LOOSE_PACKING = 0.05, 0.35
# Fewer voxels over a yarn's height get a warning. With 2, a glass weave's stiffness was within 3 %.
YARN_VOXELS = 2
# Without a `resolution`, a grid has this many pixels across a yarn and voxels through a ply, and no
# more voxels in all unless that would leave half as many. Chosen, not fitted: finer grids are slow.
YARN_PIXELS, PLY_VOXELS, MOST_VOXELS = 12, 8, 300_000
# The error in the yarn fraction at which the search for a default grid ends. Chosen well below the
# 5 % of the warning.
FRACTION_ERROR = 0.015

Grid = tuple[int, int, int]


class Woven(CellSpec):
    """A cell of plies of one weave in a matrix, listed from the bottom."""

    kind: ClassVar[str] = "woven"

    weave: weaves.Weave
    """`"plain"`, `"twill"` (2/2), `"satin"` (5 harness), `"basket"` (2/2), or a pattern matrix.

    The pattern has a row for each yarn along x, and a column for each yarn along y. A 1 puts the
    yarn along x on top, and a 0 puts it below.
    """
    spacing: Positive
    """The distance between the axes of neighbouring yarns, a length."""
    yarn_width: Positive
    """The width of a yarn's cross-section, a length of at most `spacing`."""
    yarn_height: Positive
    """The height of a yarn's cross-section, a length."""
    yarn_shape: Literal["lenticular", "elliptical"] = "lenticular"
    """The outline of the cross-section. A lenticular one is two parabolic arcs."""
    plies: Annotated[Count, Field(le=MAX_SIDE // 2)] = 1
    """The number of plies. Each is `2 * yarn_height` thick."""
    ply_angles: tuple[Number, ...] | None = None
    """(plies,): each ply's rotation about the origin, in degrees anticlockwise.

    The rotated plies must have a common period along x and y, to which the cell is enlarged.
    """
    ply_shifts: tuple[tuple[Number, Number], ...] | None = None
    """(plies, 2): each ply's offset along x and y, as lengths, applied after its rotation."""
    yarn: AnyMaterial | None = None
    """The `Material` of the yarns. Its axis 1 follows the yarn. Give this or `fibre`."""
    fibre: AnyMaterial | None = None
    """The `Material` of the fibres. The yarns are then a `Unidirectional` of it and `matrix`."""
    fibre_fraction: FibreFraction | None = None
    """With `fibre`: the fibre volume fraction of the whole ply. Give this or `areal_weight`."""
    areal_weight: Positive | None = None
    """With `fibre`: the mass per area of one ply of dry fabric, in the units of the fibre's density
    times a length. So 200 g/m² is 2e-10 in tonnes and mm."""
    yarn_strengths: dict[str, Number] | None = None
    """With `fibre`: the yarn's strengths and any damage keys, named as in `Unidirectional`."""
    matrix: AnyMaterial
    """The `Material` between the yarns."""
    resolution: tuple[Count, Count, Count] | None = None
    """The number of voxels along x, y and z, for the whole cell. None puts about 12 across a yarn,
    and 8 through a ply."""

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        if self.yarn_width > self.spacing * (1 + TIE):
            raise InputError(
                f"{self.yarn_width:g} is more than the spacing, {self.spacing:g}, so neighbouring "
                "yarns would overlap. Narrow the yarns or raise `spacing`.",
                "yarn_width",
            )
        for key in ("ply_angles", "ply_shifts"):
            entries = getattr(self, key)
            if entries is not None and len(entries) != self.plies:
                raise InputError(
                    f"it has {len(entries)} entries, and `plies` is {self.plies}. "
                    "Give one entry for each ply.",
                    key,
                )
        yarns_across = (min(side / self.yarn_width, 1e18) for side in self._size().tolist())
        least = [*(math.ceil(count * (1 - TIE)) for count in yarns_across), 2 * self.plies]
        if self.resolution is None:
            return self
        with under("resolution"):
            check_grid(self.resolution)
            if any(count < bound for count, bound in zip(self.resolution, least, strict=True)):
                raise InputError(
                    f"at {list(self.resolution)} a yarn is finer than a voxel. It takes "
                    f"{[4 * count for count in least]} to put four voxels across it."
                )
        return self

    @model_validator(mode="after")
    def _check_yarn(self) -> Self:
        keys = ("fibre_fraction", "areal_weight", "yarn_strengths")
        given = [key for key in ("fibre", *keys) if getattr(self, key) is not None]
        if self.yarn is not None:
            if given:
                problem = "this goes with `fibre`, in place of `yarn`. Remove it, or `yarn`."
                raise InputError(problem, given[-1])
            return self
        if self.fibre is None:
            missing = "fibre" if given else "yarn"
            raise InputError("this key is missing. Add it, or `fibre`.", missing)
        if (self.fibre_fraction is None) == (self.areal_weight is None):
            raise InputError("give either this or `areal_weight`.", "fibre_fraction")
        if self.areal_weight and not self.fibre.density:
            raise InputError("it needs the fibre's `density`. Add that.", "areal_weight")
        for key in self.yarn_strengths or ():
            if key not in FAILURE_KEYS:
                problem = f"unknown key. {suggest(key, FAILURE_KEYS)}"
                raise InputError(problem, f"yarn_strengths.{key}")
        return self

    def _yarn(self, yarn_fraction: float) -> Material:
        """Return the yarns' material. All the ply's fibres are packed into `yarn_fraction`."""
        if self.yarn:
            return self.yarn
        assert self.fibre
        key, in_ply, units = "fibre_fraction", self.fibre_fraction or 0.0, ""
        if self.areal_weight and self.fibre.density:
            in_ply = self.areal_weight / (2 * self.yarn_height * self.fibre.density)
            key = "areal_weight"
            units = " Check its units first: 200 g/m² is 2e-10 in tonnes and mm."
        if not LOOSEST_PACKING < (packing := in_ply / yarn_fraction) < CLOSEST_PACKING:
            widen = "Widen the yarns, make them elliptical, or lower it."
            raise InputError(
                f"fibres would fill {in_ply:.3g} of the ply, and so {packing:.3g} of its yarns, "
                f"which fill {yarn_fraction:.3g} of it. A yarn's fibre fraction must lie between "
                f"{LOOSEST_PACKING} and {CLOSEST_PACKING:.3f}.{units} "
                + (widen if packing > LOOSEST_PACKING else "Raise it."),
                key,
            )
        said = "Fibres fill %.1f %% of the ply, and %.1f %% of its yarns."
        logger.info(said, 100 * in_ply, 100 * packing)
        if packing < LOOSE_PACKING:
            said = "Real yarns hold far more fibre than %.0f %%. Check `%s`."
            logger.warning(said, 100 * packing, key)
        values: dict[str, Any] = {"fibre": self.fibre, "matrix": self.matrix}
        values |= {"fibre_fraction": packing} | (self.yarn_strengths or {})
        try:
            return Unidirectional(name="yarn", **values).ply
        except InputError as error:
            raise error.under("yarn_strengths" * (error.key in FAILURE_KEYS)) from None

    def build(self) -> Cell:
        if self.plies == 1:
            logger.info(
                "One woven ply alone is much softer than one in a stack, whose neighbours keep its "
                "yarns from straightening. For a laminate, raise `plies`, or make this cell a "
                "layer."
            )
        return self._build_as_layer()

    def _build_as_layer(self) -> Cell:
        grid = self.resolution or self._default_grid()
        in_yarn, fibres = self._voxels(grid)
        self._check_fraction(in_yarn.mean(), grid)
        cell = Cell(
            size=tuple(self._size().tolist()),
            heights=even_heights(2 * self.plies * self.yarn_height, grid[2]),
            phases=in_yarn.astype(np.int8),
            materials=(self.matrix, self._yarn(in_yarn.mean())),
            fibres=fibres,
            yarn_fraction=in_yarn.mean(),
        )
        return with_source(cell, partial(self._scaled, grid), grid)

    def _periods(self) -> list[int]:
        """Return the number of equal steps along x, y and z in which the yarns repeat. On a grid
        of their multiples, all yarns have the same voxels."""
        return [*np.gcd.reduce(self._edges(), axis=(0, 2)).tolist(), self.plies]

    def _scaled(self, grid: Grid, factor: float) -> Self:
        pairs = zip(grid, self._periods(), strict=True)
        return self.replace(resolution=[scaled_count(n, factor, 2 * x) for n, x in pairs])

    def _default_grid(self) -> Grid:
        """Return the first of a few grids that holds the right amount of yarn, or else the best."""
        least = np.append(YARN_PIXELS * self._size() / self.yarn_width, PLY_VOXELS * self.plies)
        least *= np.clip(np.cbrt(MOST_VOXELS / least.prod()), 0.5, 1)
        errors: dict[Grid, float] = {}
        for growth in ((1, 1, 1), (1.125, 1.125, 1), (1.25, 1.25, 1), (1, 1, 1.25), (1.25,) * 3):
            pairs = zip(np.minimum(least * growth, 2 * MAX_SIDE), self._periods(), strict=True)
            nx, ny, nz = (friendly_count(count, 2 * period) for count, period in pairs)
            with under("resolution"):
                check_grid(grid := (nx, ny, nz))
            errors[grid] = abs(self._voxels(grid)[0].mean() / self._exact_fraction() - 1)
            if errors[grid] < FRACTION_ERROR:
                break
        return min(errors, key=errors.__getitem__)

    def _voxels(self, grid: Grid) -> tuple[Mask, FloatArray]:
        """Return which voxels lie in a yarn, and the yarns' directions (nx, ny, nz, 3) there."""
        in_yarn, fibres, count = np.zeros(grid, dtype=bool), np.zeros((*grid, 3)), grid[2]
        levels = (np.arange(count) + 0.5) * self.plies / count
        starts = np.searchsorted(levels, np.arange(self.plies + 1))
        for ply, edges in enumerate(self._edges()):
            part = slice(starts[ply], starts[ply + 1])
            shift = self.ply_shifts[ply] if self.ply_shifts else (0.0, 0.0)
            z = 2 * (levels[part] - ply) - 1
            for inside, direction in self._yarns(edges, shift, grid[:2], z):
                in_yarn[:, :, part] |= inside
                np.copyto(fibres[:, :, part], direction[:, :, None], where=inside[..., None])
        return in_yarn, fibres

    def _sides(self) -> IntArray:
        """Return the pattern (warp yarns, weft yarns), as 1 where the warp is on top, else -1."""
        pattern = weaves.PATTERNS[self.weave] if isinstance(self.weave, str) else self.weave
        return 2 * np.array(pattern) - 1

    def _edges(self) -> IntArray:
        warps, wefts = self._sides().shape
        with under("ply_angles"):
            return weaves.common_edges((wefts, warps), self.ply_angles or (0.0,) * self.plies)

    def _size(self) -> FloatArray:
        return self.spacing * np.linalg.norm(self._edges()[0], axis=1)

    def _yarns(
        self, edges: IntArray, shift: tuple[float, float], pixels: tuple[int, int], z: FloatArray
    ) -> Iterator[tuple[Mask, FloatArray]]:
        """Yield the warp, then the weft: its voxels at heights z, and its tangents (nx, ny, 3)."""
        size = self._size()
        moved = np.mod(shift, size) / size
        x, y = ((np.arange(n) + 0.5) / n - start for n, start in zip(pixels, moved, strict=True))
        position = [np.add.outer(x * edges[0, axis], y * edges[1, axis]) for axis in (0, 1)]
        width, shape = min(self.yarn_width / self.spacing, weaves.MAX_WIDTH), self.yarn_shape
        for axis, sides in enumerate((self._sides(), -self._sides().T)):
            along, across = position[axis], position[1 - axis]
            height = partial(
                weaves.centreline, across=across, sides=sides, width=width, shape=shape
            )
            # A voxel centre on the face between two yarns is in neither, which keeps the symmetry.
            half = weaves.half_height(across, width, shape)[..., None] - TIE
            inside = np.abs(z - height(along)[..., None]) < half
            # The mean slope over a pixel stays finite at the step between the widest ellipses.
            step = np.linalg.norm(edges[:, axis] / pixels)
            ahead, behind = (height(along + end * step) for end in (0.5, -0.5))
            direction = np.empty((*pixels, 3))
            direction[..., :2] = edges[:, axis] * self.spacing / size
            direction[..., 2] = (ahead - behind) / step * self.yarn_height / self.spacing
            yield inside, direction / lengths(direction)[..., None]

    def _exact_fraction(self) -> float:
        return weaves.AREA_FRACTIONS[self.yarn_shape] * self.yarn_width / self.spacing

    def _check_fraction(self, fraction: float, grid: Grid) -> None:
        exact = self._exact_fraction()
        if fraction == 0:
            raise InputError(
                f"at {list(grid)} no voxel's centre lies in a yarn. Raise it.",
                "resolution",
            )
        # The limit of 5 % is chosen, like that of the other warnings about a cell's grid.
        if abs(fraction / exact - 1) > 0.05:
            logger.warning(
                "The voxels hold %.1f %% of yarn, and the weave itself %.1f %%. "
                "Raise `resolution` from %s.",
                *(100 * fraction, 100 * exact, list(grid)),
            )
        elif grid[2] < 2 * YARN_VOXELS * self.plies:
            logger.warning(
                "A yarn is fewer than %d voxels high, so the stiffness can be 5 to 15 %% too low. "
                "Raise the last count of `resolution` from %d to %d.",
                YARN_VOXELS,
                grid[2],
                8 * self.plies,
            )
