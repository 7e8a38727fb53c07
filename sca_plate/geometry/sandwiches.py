"""Sandwiches whose cores are thin walls: honeycombs and corrugated sheets."""

import logging
import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from ..cells.cell import MAX_MATERIALS, Cell, CellSpec, subdivided, with_source
from ..cells.grid import SHEET_VOXELS, TIE, VOID, check_grid, lengths, scaled_count, without_slivers
from ..materials.base import AnyMaterial
from ..toolkit import Count, FloatArray, InputError, NonNegative, Positive, under
from ..toolkit.logs import each_message_once
from .layers import AnyLayer, Layer, laminate, resolved_layers

logger = logging.getLogger(__name__)

# A honeycomb's wall is spread over at least this many pixels. Chosen, not fitted: with fewer, the
# steps of a slanted wall make it softer, and with more its shape is blurred.
SPREAD = 2.0
# The default and the smallest number of voxels across a corrugated sheet. A wall of n voxels misses
# about 1/n² of its bending stiffness: 3 % and 6 %.
SHEET_DEFAULT, SHEET_LEAST = 6, 4

Face = Annotated[tuple[AnyLayer, ...], Field(max_length=MAX_MATERIALS // 4)]


class _Sandwich(CellSpec):
    core: AnyMaterial
    """The `Material` of the core's walls."""
    core_thickness: Positive
    """The depth of the core, which is the clear distance between the faces."""
    wall_thickness: Positive
    """The thickness of the sheet that the core is made of, a length."""
    bottom: Face = ()
    """The `Layer` objects of the lower face, listed from the bottom."""
    top: Face = ()
    """The `Layer` objects of the upper face, listed from the bottom."""

    @each_message_once()
    def _between_faces(
        self, size: tuple[float, float], fill: FloatArray, fibres: FloatArray, voxels: int | None
    ) -> Cell:
        """Add the faces to a core, given its `fill` (nx, ny, nz) and `fibres` (nx, ny, nz, 3). A
        solid cell divides each layer of the core into so many `voxels`."""
        slab = Layer(material=self.core, thickness=self.core_thickness)
        for key in ("bottom", "top"):
            with under(key):
                resolved_layers(getattr(self, key))
        repeats = np.repeat([1, fill.shape[2], 1], [len(self.bottom), 1, len(self.top)])
        stack = subdivided(laminate([*self.bottom, slab, *self.top], 1), 1, 1, repeats)
        is_core = np.repeat(np.arange(len(repeats)), repeats) == len(self.bottom)
        grid = (*fill.shape[:2], len(is_core))
        fractions, directions = np.ones(grid), np.empty((*grid, 3))
        directions[:] = (1, 0, 0) if stack.fibres is None else stack.fibres
        fractions[:, :, is_core], directions[:, :, is_core] = fill, fibres
        return Cell(
            size=size,
            heights=stack.heights,
            phases=np.where(fractions > 0, stack.phases, VOID),
            materials=stack.materials,
            fibres=None if all(each.isotropic for each in stack.materials) else directions,
            fill=fractions,
            layer_voxels=np.where(is_core, voxels, 1) if voxels else None,
        )


class Honeycomb(_Sandwich):
    """A sandwich with a core of regular hexagons. Its ribbon direction, L, is x.

    The walls' axis 1 lies along them in the plate's plane, and their axis 3 is z.
    """

    kind: ClassVar[str] = "honeycomb"

    cell_size: Positive
    """The distance between the middles of opposite walls, a length."""
    double_walls: StrictBool = True
    """Whether the walls along x are twice as thick, as in a core bonded from ribbons."""
    resolution: Annotated[Count, Field(ge=32)] = 48
    """The number of pixels across `cell_size`."""
    core_voxels: Count = SHEET_VOXELS
    """For a solid cell: the number of voxels through the core's depth."""

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        for key in ("bottom", "top"):
            if not getattr(self, key):
                raise InputError("a honeycomb needs both faces. Give this one a layer.", key)
        # The limit is chosen: the walls are built as thin sheets, which overlap at the joints.
        if self.wall_thickness > self.cell_size / 4:
            raise InputError(
                f"{self.wall_thickness:g} is more than a quarter of cell_size, {self.cell_size:g}. "
                "Check the units, or describe such thick walls as voxels.",
                "wall_thickness",
            )
        with under("resolution"):
            check_grid((*self._grid(), self.core_voxels + len(self.bottom) + len(self.top)))
        return self

    def _grid(self) -> tuple[int, int]:
        return 2 * round(self.resolution * math.sqrt(3) / 2), self.resolution

    def build(self) -> Cell:
        side, grid = self.cell_size / math.sqrt(3), self._grid()
        size = np.array([3 * side, self.cell_size])
        pixel = size / grid
        centres = (np.moveaxis(np.indices(grid), 0, -1) + 0.5) * pixel
        # Each wall's middle, in fractions of the cell's sides, and its angle in degrees.
        walls = [(0, 0, 0), (0.5, 0.5, 0), (0.25, 0.25, 60), (0.75, 0.75, 60)]
        walls += [(0.75, 0.25, -60), (0.25, 0.75, -60)]
        fractions, directions = [], []
        for x, y, degrees in walls:
            cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
            offsets = (centres - size * (x, y) + size / 2) % size - size / 2
            thickness = self.wall_thickness * (2 if self.double_walls and not degrees else 1)
            width = max(thickness, SPREAD * pixel.max())
            along = _band(offsets @ (cos, sin), side, np.hypot(*pixel * (cos, sin)))
            across = _band(offsets @ (-sin, cos), width, np.hypot(*pixel * (sin, cos)))
            fractions.append(thickness / width * without_slivers(along * across))
            directions.append((cos, sin, 0))
        fill = np.minimum(np.sum(fractions, axis=0), 1)
        fibres = np.array(directions)[np.argmax(fractions, axis=0)]
        core = fill[:, :, None], fibres[:, :, None]
        cell = self._between_faces(tuple(size.tolist()), *core, self.core_voxels)
        return with_source(cell, self._scaled, self.resolution)

    def _scaled(self, factor: float) -> Self:
        return self.replace(resolution=scaled_count(self.resolution, factor))


class Corrugated(_Sandwich):
    """A corrugated sheet, with or without faces. Its flutes run along y.

    The sheet's axis 1 follows its profile, and its axis 2 is y.
    """

    kind: ClassVar[str] = "corrugated"

    pitch: Positive
    """The period of the profile along x, a length."""
    profile: Literal["trapezoid", "sine"] = "trapezoid"
    """How the sheet runs from one crest to the next: straight, or as half a cosine."""
    flat: NonNegative | None = None
    """The length of each flat crest, along which the sheet is bonded to a face. Half the pitch
    gives upright webs. None means twice `wall_thickness`."""
    resolution: tuple[Count, Count] | None = None
    """The number of voxels along the pitch, and through the core's depth. None puts six across the
    sheet."""

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        # Both limits are chosen: a thicker sheet would fill most of the core.
        if self.wall_thickness > min(self.core_thickness / 2, self.pitch / 4):
            raise InputError(
                f"{self.wall_thickness:g} leaves no room for flutes in a core_thickness of "
                f"{self.core_thickness:g} and a pitch of {self.pitch:g}. Check the units.",
                "wall_thickness",
            )
        if self._flat() > self.pitch / 2 * (1 + TIE):
            raise InputError(f"{self.flat:g} is more than half the pitch. Shorten it.", "flat")
        with under("resolution"):
            least = self._grid_for(SHEET_LEAST)
            if np.less(self._grid(), least).any():
                raise InputError(
                    f"at {list(self._grid())} the sheet is too thin: so few voxels across it "
                    f"cannot follow its bending. Use {list(least)} or more, or remove this key."
                )
            check_grid((self._grid()[0], 1, self._grid()[1] + len(self.bottom) + len(self.top)))
        return self

    def _flat(self) -> float:
        return 2 * self.wall_thickness if self.flat is None else self.flat

    def _grid(self) -> tuple[int, int]:
        return self.resolution or self._grid_for(SHEET_DEFAULT)

    def _grid_for(self, across: int) -> tuple[int, int]:
        """Return the grid with this many voxels across the sheet, on its crests and slopes."""
        rise, run = self.core_thickness - self.wall_thickness, self.pitch / 2 - self._flat()
        steepest = math.atan2(rise * (math.pi / 2 if self.profile == "sine" else 1), run)
        spans = np.array([self.pitch * math.sin(steepest) / 2, self.core_thickness])
        half, depth = np.ceil(np.minimum(across * spans / self.wall_thickness - TIE, 1e9)).tolist()
        # The least count is chosen, so that even a shallow profile keeps its shape.
        return 2 * max(int(half), 16), int(depth)

    def _centreline(self) -> FloatArray:
        """Return the points (x, z) of the sheet's midline, from a lower crest to an upper one."""
        flat, amplitude = self._flat(), (self.core_thickness - self.wall_thickness) / 2
        # A chosen 256 segments follow half a cosine to 2e-5 of its amplitude: (pi / 256)² / 8.
        t = np.linspace(0, 1, 257 if self.profile == "sine" else 2)
        x = flat / 2 + t * (self.pitch / 2 - flat)
        z = -amplitude * np.cos(np.pi * t)
        before, after = (-self.pitch, -amplitude), (self.pitch, amplitude)
        return np.vstack([before, np.column_stack([x, z]), after])

    def build(self) -> Cell:
        # The factor 1.5 is chosen: on a shorter crest, a voxel is a large part of the bond's width.
        if (self.bottom or self.top) and self._flat() < 1.5 * self.wall_thickness:
            logger.warning(
                "With so short a `flat`, the grid adds much to the width of the bond between sheet "
                "and face, and the shear stiffness S across the flutes can be 5 to 30 %% too high. "
                "Lengthen it, or compare with twice the `resolution` of %s.",
                list(self._grid()),
            )
        nx, nz = self._grid()
        voxel = np.array([self.pitch / nx, self.core_thickness / nz])
        x = (np.arange(nx) + 0.5) * voxel[0]
        z = (np.arange(nz) + 0.5 - nz / 2) * voxel[1]
        # The second half of the pitch is the mirror image of the first.
        centres = np.stack(np.meshgrid(np.minimum(x, self.pitch - x), z, indexing="ij"), axis=-1)
        distance, tangent = _nearest_segment(centres, self._centreline())
        span = np.linalg.norm(tangent[..., ::-1] * voxel, axis=-1)
        fill = without_slivers(_band(distance, self.wall_thickness, span))
        mirror = np.where(x > self.pitch / 2, -1, 1)[:, None]
        fibres = np.stack([tangent[..., 0], 0 * distance, mirror * tangent[..., 1]], axis=-1)
        # The cell is uniform along y, so its length there is arbitrary.
        cell = self._between_faces((self.pitch, self.pitch), fill[:, None], fibres[:, None], None)
        return with_source(cell, self._scaled, (nx, nz))

    def _scaled(self, factor: float) -> Self:
        return self.replace(resolution=[scaled_count(count, factor) for count in self._grid()])


def _band(offset: FloatArray, width: float, blur: FloatArray | float) -> FloatArray:
    """Return the fraction of an interval of length `blur` that lies in a band `offset` away."""
    edges = (np.clip((offset + side * width / 2) / blur, -0.5, 0.5) for side in (1, -1))
    return np.round(np.subtract(*edges), 12)


def _nearest_segment(points: FloatArray, line: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the distance of `points` (..., 2) from a polyline, and its unit tangent there."""
    nearest, tangents = np.full(points.shape[:-1], np.inf), np.zeros_like(points)
    for start, step in zip(line, np.diff(line, axis=0), strict=False):
        along = np.clip((points - start) @ step / (step @ step), 0, 1)
        distance = lengths(points - start - along[..., None] * step)
        is_nearer = distance < nearest
        nearest[is_nearer], tangents[is_nearer] = distance[is_nearer], step / np.linalg.norm(step)
    return nearest, tangents
