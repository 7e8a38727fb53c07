"""The periodic cell as a grid of voxels."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple, NotRequired, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from ..materials.base import AnyMaterial, InelasticMaterial, Material
from ..materials.elastic import is_isotropic
from ..toolkit import Count, FloatArray, InputError, IntArray, NonNegative, Positive, Spec, under
from .connectivity import check_connected
from .grid import MAX_SIDE, TIE, VOID, check_grid, default_layer_voxels, lengths
from .holes import Hole

MAX_MATERIALS = 4096


class CellContents(TypedDict):
    """A cell's dimensions and contents: the dictionary that `Cell.summary` returns."""

    size: NotRequired[list[float]]
    """The cell's lengths along x and y. Absent for a laminate."""
    resolution: list[int]
    """The number of voxels along x, y and z."""
    thickness: float
    """The total thickness, a length."""
    volume_fractions: dict[str, float]
    """The volume fraction of each material, by its name or else by `material 0`, `material 1`..."""
    void_fraction: float
    """The fraction of the cell's volume that is void."""
    yarn_fraction: NotRequired[float]
    """The yarn volume fraction. Present only for a textile."""


class _Source(NamedTuple):
    """The description that a cell was built from."""

    scaled: Callable[[float], "CellSpec"]
    """Gives the description with its `resolution` times a factor."""
    resolution: int | list[int]
    """The `resolution` in use, as a user would write it."""
    start: "CellSpec | None"
    """If the `resolution` was left out, the description on the grid of `Cell.coarsest`."""


@dataclass(frozen=True, eq=False)
class Cell:
    """One period of the microstructure: nx by ny pixels, each a stack of nz voxels.

    Each voxel has a material and a fibre direction. A cell checks its values and keeps read-only
    copies. It merges equal materials and drops unused ones, renumbering `phases` to match.
    """

    size: tuple[float, float]
    """The lengths along x and y."""
    heights: FloatArray
    """(nz + 1,): the z coordinates of the voxels' faces, from the bottom up. Mid-thickness is 0."""
    phases: IntArray
    """(nx, ny, nz): an index into `materials`, or -1 for void."""
    materials: tuple[Material, ...]
    """The distinct materials in use."""
    fibres: FloatArray | None = None
    """(nx, ny, nz, 3): the unit vector of the material's axis 1. None means x everywhere."""
    yarn_fraction: float | None = None
    """The yarn volume fraction of a textile. It marks the cell as one of yarns."""
    fill: FloatArray | None = None
    """(nx, ny, nz): the fraction of each voxel that its material fills, where a hole's edge or a
    wall cuts it. It weights the voxel's stiffness, strength and mass. None means whole voxels."""
    layer_voxels: IntArray | None = None
    """(nz,): the number of voxels into which a solid cell divides each layer. None means 1, except
    that a cell of one layer and a thin skin get more."""
    plies: int | None = None
    """For a textile: its number of plies of equal thickness, each of whose yarns break together.
    With None, it is estimated from the height of the yarns."""
    _source: "_Source | None" = field(default=None, init=False, repr=False)
    _holes: tuple[Hole, ...] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        given = _Scalars(**{name: getattr(self, name) for name in _Scalars.model_fields})
        with under("phases"):
            resolved = tuple(each._resolved() for each in given.materials)
            phases, materials = _renumbered(self.phases, resolved)
        with under("heights"):
            heights = _checked_heights(self.heights, phases.shape[2])
        checked: dict[str, Any] = {"heights": heights, "phases": phases, "materials": materials}
        optional: dict[str, Callable[[Any, IntArray], Any]] = {
            "fibres": partial(_unit_fibres, materials=materials),
            "fill": _checked_fill,
            "layer_voxels": _checked_counts,
        }
        for name, check in optional.items():
            if getattr(self, name) is not None:
                with under(name):
                    checked[name] = check(getattr(self, name), phases)
        check_connected(phases != VOID)
        for name, value in (dict(given) | checked).items():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
            object.__setattr__(self, name, value)

    @property
    def thickness(self) -> float:
        """The total thickness, a length."""
        return float(self.heights[-1] - self.heights[0])

    @property
    def is_laminate(self) -> bool:
        """Whether the cell is a single pixel, so that its size means nothing."""
        return self.phases.shape[:2] == (1, 1)

    @property
    def can_fail(self) -> bool:
        """Whether any material is inelastic or has a strength."""
        parts = (part for material in self.materials for part in material._constituents(0))
        return any(part.yields or any(part.criterion) for part in parts)

    @property
    def volume_fractions(self) -> FloatArray:
        """The fraction of the volume that each of `materials` fills, in order. The rest is void."""
        return self._fractions()[1:]

    def summary(self) -> CellContents:
        """Return the cell's dimensions and contents, as plain numbers that can be saved as JSON."""
        void, *solid = self._fractions().tolist()
        fractions: dict[str, float] = {}
        for index, (material, fraction) in enumerate(zip(self.materials, solid, strict=True)):
            name = material.name or f"material {index}"
            fractions[name] = fractions.get(name, 0.0) + fraction
        summary = CellContents(
            resolution=list(self.phases.shape),
            thickness=self.thickness,
            volume_fractions=fractions,
            void_fraction=void,
        )
        if not self.is_laminate:
            summary["size"] = list(self.size)
        if self.yarn_fraction is not None:
            summary["yarn_fraction"] = self.yarn_fraction
        return summary

    @property
    def has_resolution(self) -> bool:
        """Whether the cell was built from a description with a `resolution`. False if loaded."""
        return self._source is not None

    @property
    def is_smooth(self) -> bool:
        """Whether the peak stress converges with the grid, as in a laminate or at round holes. At
        corners and at steps of voxels it rises without limit."""
        return self.is_laminate or min((x._tip_diameter() for x in self._holes), default=0) > 0

    def finer(
        self, factor: float = 2, *, layers: float | None = None, split: bool = False
    ) -> "Cell":
        """Return the same cell on a grid `factor` times as fine.

        A cell that `has_resolution` is built again from its description, with counts that keep its
        symmetry and suit the FFT. In any other cell the voxels are divided along x and y, by the
        next whole number, so that stepped surfaces keep their steps.

        Args:
            factor: It may be below 1 if the cell `has_resolution` or is a laminate.
            layers: Also give a solid cell this many times as many voxels through each layer.
            split: Make each voxel of a solid cell a layer, so that a plate cell has integration
                points in each.

        Raises:
            InputError: If a factor is out of range, or the grid is too coarse or too large.
        """
        _Factors(factor=factor, layers=layers)
        if self._source:
            cell = self._source.scaled(factor).build()
        elif factor < 1 and not self.is_laminate:
            raise InputError(
                "voxels without a description cannot be merged. Give 1 or more.", "factor"
            )
        else:
            along_x, along_y = (math.ceil(factor) if n > 1 else 1 for n in self.phases.shape[:2])
            cell = replace(subdivided(self, along_x, along_y, 1), layer_voxels=self.layer_voxels)
        source, holes = cell._source, cell._holes
        if layers is not None:
            cell = replace(cell, layer_voxels=_scaled_layer_voxels(self, cell.heights, layers))
        if split:
            cell = subdivided(cell, 1, 1, counts := solid_layers(cell))
            cell = replace(cell, layer_voxels=np.ones(counts.sum(), int))
        vars(cell).update(_source=source, _holes=holes)
        return cell

    def coarsest(self) -> "Cell":
        """Return the cell on the coarsest grid that is a fair start for refining it.

        Only a cell whose `resolution` was left out changes. Any other is returned as it is.
        """
        return self._source.start.build() if self._source and self._source.start else self

    def _fractions(self) -> FloatArray:
        """Return the volume fraction of the void, followed by that of each material."""
        fill, thicknesses = voxel_fill(self), np.diff(self.heights)
        volumes = np.bincount(self.phases.ravel() - VOID, (fill * thicknesses).ravel())
        volumes[0] = (1 - fill).sum(axis=(0, 1)) @ thicknesses
        return volumes / volumes.sum()


def with_source(
    cell: Cell,
    scaled: Callable[[float], "CellSpec"],
    resolution: ArrayLike,
    start: "CellSpec | None" = None,
    holes: Iterable[Hole] = (),
) -> Cell:
    """Record the fields of a cell's `_Source`, and its exact `holes`."""
    source = _Source(scaled, np.asarray(resolution).tolist(), start)
    vars(cell).update(_source=source, _holes=tuple(holes))
    return cell


def solid_layers(cell: Cell) -> IntArray:
    """Return the number of voxels (nz,) through each layer of a solid cell, given or by default."""
    return default_layer_voxels(cell.phases) if cell.layer_voxels is None else cell.layer_voxels


def grid_advice(cell: Cell) -> str:
    """Return the sentence that tells a user how to refine the cell's grid."""
    if cell._source:
        return f"Raise `resolution` from {cell._source.resolution}."
    return f"Use a finer grid than {' x '.join(map(str, cell.phases.shape[:2]))} pixels."


def _scaled_layer_voxels(cell: Cell, heights: FloatArray, factor: float) -> IntArray:
    """Return the counts that make the voxels between new `heights` `factor` times thinner than
    those of `cell`. An even count stays even, so that the mid-plane stays between two voxels."""
    below = np.interp(heights, cell.heights, np.append(0, np.cumsum(solid_layers(cell))))
    before = np.diff(below)
    steps = np.where(np.abs(before / 2 - np.round(before / 2)) < TIE * below[-1], 2, 1)
    wanted = np.round(before * factor / steps, 6)
    return steps * np.maximum(np.ceil(wanted) if factor > 1 else np.floor(wanted), 1).astype(int)


def voxel_fill(cell: Cell) -> FloatArray:
    """Return the solid fraction (nx, ny, nz) of each voxel: 0 in voids, and 1 in whole voxels."""
    return (cell.phases != VOID).astype(float) if cell.fill is None else cell.fill


def inelastic_phases(cell: Cell) -> dict[int, InelasticMaterial]:
    materials = enumerate(cell.materials)
    return {phase: cast(InelasticMaterial, law) for phase, law in materials if law.is_inelastic}


def can_break(cell: Cell) -> bool:
    """Return whether the cell has fibres whose rupture is followed."""
    return any(family.breaks for material in cell.materials for family in material._fibres())


def expands(cell: Cell) -> bool:
    return any(material.expansion is not None for material in cell.materials)


def common_expansion(cell: Cell) -> float | None:
    """Return the expansion coefficient if all materials have the same isotropic one, else None."""
    if any(material.is_homogenised for material in cell.materials):
        return None if expands(cell) else 0.0
    values = np.unique([material._free_strain()[:3] for material in cell.materials])
    return float(values[0]) if len(values) == 1 else None


def subdivided(cell: Cell, along_x: int, along_y: int, along_z: IntArray | int) -> Cell:
    """Return the same solid with each voxel divided. `along_z` may give a count for each layer."""
    nx, ny, nz = cell.phases.shape
    counts = np.broadcast_to(along_z, nz)
    check_grid((nx * along_x, ny * along_y, int(counts.sum())))
    x, y, z = np.arange(nx), np.arange(ny), np.arange(nz)
    index = np.ix_(x.repeat(along_x), y.repeat(along_y), z.repeat(counts))
    faces = np.append(0, np.cumsum(counts))
    return replace(
        cell,
        heights=np.interp(np.arange(faces[-1] + 1), faces, cell.heights),
        phases=cell.phases[index],
        fibres=None if cell.fibres is None else cell.fibres[index],
        fill=None if cell.fill is None else cell.fill[index],
        layer_voxels=None,
    )


def coarsened(cell: Cell, starts: tuple[IntArray, IntArray]) -> Cell:
    """Merge blocks of pixels into one each. `starts` has the blocks' first indices in x and y."""

    def in_blocks(reduction: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        return reduction.reduceat(reduction.reduceat(values, starts[0], 0), starts[1], 1)

    sizes = [np.diff(x, append=n) for x, n in zip(starts, cell.phases.shape, strict=False)]
    middle = np.ix_(starts[0] + sizes[0] // 2, starts[1] + sizes[1] // 2)
    phases = cell.phases[middle]
    return replace(
        cell,
        phases=np.where(phases == VOID, in_blocks(np.maximum, cell.phases), phases),
        fibres=None if cell.fibres is None else cell.fibres[middle],
        fill=in_blocks(np.add, voxel_fill(cell)) / np.outer(*sizes)[..., None],
    )


class CellSpec(Spec):
    """The base class of cell descriptions. Making one is cheap; `build` generates the voxels."""

    tag = "kind"
    kind: ClassVar[str]
    """The name of this kind of cell in a case file."""

    @abstractmethod
    def build(self) -> Cell:
        """Generate the voxels, reading any files that describe them.

        Raises:
            InputError: If a file is unusable, or the cell is invalid, as when voids cut it apart.
        """

    def _build_as_layer(self) -> Cell:
        """Build the cell of a `Layer`, without the notices that concern only a cell on its own."""
        return self.build()

    def _thickness_as_layer(self, cell: Cell) -> float:
        """Return the default thickness of a `Layer`, whose `cell` may be a thicker sample."""
        return cell.thickness


class _Scalars(Spec):
    """Validates the fields of a `Cell` that are not arrays."""

    size: tuple[Positive, Positive]
    materials: Annotated[tuple[AnyMaterial, ...], Field(max_length=MAX_MATERIALS)]
    yarn_fraction: NonNegative | None
    plies: Annotated[Count, Field(le=MAX_SIDE)] | None


class _Factors(Spec):
    """Validates the arguments of `Cell.finer`."""

    factor: Annotated[Positive, Field(le=MAX_SIDE)]
    layers: Annotated[Positive, Field(le=MAX_SIDE)] | None


def _array(values: Any, shape: tuple[int, ...] = (), *, is_whole: bool = False) -> NDArray[Any]:
    kinds, what = ("iu", "whole numbers") if is_whole else ("iuf", "numbers")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"expected an array of {what}, got rows of unequal length.") from None
    if array.dtype.kind not in kinds:
        raise InputError(f"expected an array of {what}, got one of {array.dtype}.")
    if shape and array.shape != shape:
        raise InputError(f"expected the shape {shape}, got {array.shape}.")
    return array


def _renumbered(
    values: Any, materials: tuple[Material, ...]
) -> tuple[IntArray, tuple[Material, ...]]:
    """Return the phases as indices into the distinct materials in use, and those materials."""
    phases = _array(values, is_whole=True)
    if phases.ndim != 3:
        raise InputError(f"expected the shape (nx, ny, nz), got {phases.shape}.")
    check_grid(phases.shape)
    for index in (int(phases.min()), int(phases.max())):
        if not VOID <= index < len(materials):
            raise InputError(
                f"{index} is neither {VOID}, for void, nor the index of one of the "
                f"{len(materials)} materials. Count them from 0."
            )
    # Both tables have an extra last entry, which the void's index of -1 selects.
    used = np.zeros(len(materials) + 1, dtype=bool)
    used[phases] = True
    numbers = np.full(len(used), VOID, dtype=np.int16)
    kept: list[Material] = []
    for index in np.flatnonzero(used[:-1]).tolist():
        if materials[index] not in kept:
            kept.append(materials[index])
        numbers[index] = kept.index(materials[index])
    return np.ascontiguousarray(numbers[phases]), tuple(kept)


def _checked_heights(values: Any, count: int) -> FloatArray:
    heights = _array(values).astype(float)
    if heights.shape != (count + 1,):
        raise InputError(
            f"expected the {count + 1} faces of {count} voxels, got the shape {heights.shape}."
        )
    if not (np.isfinite(heights).all() and (np.diff(heights) > 0).all()):
        raise InputError("expected finite heights that rise from the bottom face to the top.")
    middle = (heights[0] + heights[-1]) / 2
    if abs(middle) > TIE * (heights[-1] - heights[0]):
        raise InputError(f"z = 0 must be at mid-thickness. Subtract {middle:g} from every height.")
    return heights


def _checked_fill(values: Any, phases: IntArray) -> FloatArray | None:
    given, solid = _array(values, phases.shape), phases != VOID
    if not ((given[solid] > 0) & (given[solid] <= 1)).all():
        raise InputError("expected fractions above 0 and up to 1. Make empty voxels void.")
    return None if (given[solid] == 1).all() else np.where(solid, given, 0).astype(float, order="C")


def _checked_counts(values: Any, phases: IntArray) -> IntArray:
    counts = _array(values, is_whole=True).astype(np.int64)
    if counts.shape != phases.shape[2:] or not 1 <= counts.min() <= counts.max() <= MAX_SIDE:
        raise InputError(
            f"expected a count from 1 to {MAX_SIDE:,} for each of the {phases.shape[2]} layers."
        )
    return counts


def _unit_fibres(values: Any, phases: IntArray, materials: tuple[Material, ...]) -> FloatArray:
    """Return exact unit vectors, with x wherever a direction is neither given nor needed."""
    given = _array(values, (*phases.shape, 3))
    fibres = np.array(given, dtype=float, order="C")
    length = lengths(fibres)
    optional = np.array([*map(is_isotropic, materials), True])[phases]
    blank = optional & ((length == 0) | np.isnan(length))
    fibres[blank], length[blank] = (1, 0, 0), 1
    error = np.abs(length - 1)
    # The margin is chosen to accept vectors that were written with three or four decimals.
    if not error.max() < 1e-3:
        voxel = np.unravel_index(error.argmax(), error.shape)
        raise InputError(
            f"the fibre direction {given[voxel].tolist()} of voxel {list(map(int, voxel))} is not "
            "a unit vector. Give every voxel of an anisotropic material a direction of length 1."
        )
    # Vectors that are already unit to rounding are left alone, so that a copy has the same hash.
    return np.divide(fibres, length[..., None], out=fibres, where=error[..., None] > 1e-14)
