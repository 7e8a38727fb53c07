"""A cell's hot spots: the elastic stresses at the faces of the voxels that can matter."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..cells.cell import Cell, voxel_fill
from ..cells.grid import Mask
from ..cells.stiffness import voxel_angles
from ..full_field.interface import FullField
from ..full_field.plate_cell.pixels import PlateCell
from ..materials.axes import TRANSVERSE, stress_rotation
from ..materials.homogenised import PLY_LOADS
from ..materials.strength import Constituent, Criterion
from ..solver.elastic_fields import ElasticFields
from ..toolkit import FloatArray, IntArray
from ..toolkit.machine import threaded_map
from .hole_edges import find_edges
from .ligaments import find_ligaments
from .measures import peaks_of
from .screening import Trials, covering, screened, trial_loads
from .walls import BUCKLING_MODES, buckling_maps, buckling_utilisation

# Bending with its shear, and stretching: the strains of each, and how many trials cover them.
SIMPLE_LOADS = ((slice(3, 8), 4096), (slice(0, 3), 1024))
# Loads that cause less than this share of the stress do not count.
ROUNDING = 1e-6
# A parabola of shear stress is sampled in this many steps, which miss at most 1/64 of its height.
PARABOLA_STEPS = 8

Peaks = dict[str, np.ndarray]


def cell_constituents(cell: Cell) -> list[Constituent]:
    return [
        part for number, each in enumerate(cell.materials) for part in each._constituents(number)
    ]


@dataclass(frozen=True, eq=False)
class HotSpots:
    cell: Cell
    components: int
    maps: tuple[FloatArray, ...]
    """As in `measures`, for each of the `parts` and then for the cuts across any ligaments. That
    is repeated for each of `SIMPLE_LOADS`, which need far fewer points. The last are the
    `buckling_maps`."""

    @cached_property
    def parts(self) -> list[Constituent]:
        return cell_constituents(self.cell)

    @property
    def is_complete(self) -> bool:
        """False for the maps of earlier releases, which lack buckling and a plate cell's transverse
        shear."""
        count = (1 + len(SIMPLE_LOADS)) * (len(self.parts) + 1)
        return len(self.maps) == count + len(BUCKLING_MODES)

    @property
    def has_strength(self) -> bool:
        return any(any(part.criterion) for part in self.parts)

    def peaks(self, loads: FloatArray) -> Peaks:
        """As `Section.peaks`, under the loads (n, loads) of `ElasticFields`."""
        kinds, step = self._kinds(loads), len(self.parts) + 1
        peaks: Peaks = {}
        for kind in np.unique(kinds) if len(kinds) else [0]:
            own = loads[kinds == kind]
            if kind:
                own[:, ~self._columns(kind, loads.shape[1])] = 0
            for name, values in self._peaks(self.maps[kind * step :][:step], own).items():
                peaks.setdefault(name, np.zeros(len(loads), values.dtype))[kinds == kind] = values
        return peaks

    def _columns(self, kind: int, count: int) -> Mask:
        columns = np.zeros(count, bool)
        columns[: self.components][SIMPLE_LOADS[kind - 1][0]] = True
        return columns

    def _kinds(self, loads: FloatArray) -> IntArray:
        """(n,): which of `SIMPLE_LOADS` each is, apart from rounding, counted from 1; or else 0."""
        sizes, kinds = np.abs(loads), np.zeros(len(loads), int)
        for kind in range(1, len(SIMPLE_LOADS) + 1):
            columns = self._columns(kind, loads.shape[1])
            kinds[sizes @ (np.where(columns, -ROUNDING, 1) * self._scales) <= 0] = kind
        return kinds

    @cached_property
    def _scales(self) -> FloatArray:
        """(loads,): the largest stress under each."""
        stresses = self.maps[: -len(BUCKLING_MODES)]
        return np.max([np.abs(each).max(axis=(1, 2), initial=0) for each in stresses], axis=0)

    @property
    def has_walls(self) -> bool:
        """Whether `buckling` covers any thin walls."""
        return bool(self.maps[-len(BUCKLING_MODES)].size)

    def buckling(self, loads: FloatArray) -> FloatArray:
        """(modes, n): the loads over those at which each of `BUCKLING_MODES` starts."""
        return np.array([buckling_utilisation(x, loads) for x in self.maps[-len(BUCKLING_MODES) :]])

    def shear_utilisation(self, loads: FloatArray) -> FloatArray:
        """(parts, n): the utilisation by the transverse shear stresses of Qx and Qy alone."""
        forces = loads * np.isin(np.arange(loads.shape[1]), range(6, self.components))
        is_shear = np.isin(np.arange(6), TRANSVERSE)[:, None]
        pairs = zip(self.parts, self.maps[len(self.parts) + 1 :], strict=False)
        return np.array([peaks_of(maps * is_shear, x.criterion, forces)[1] for x, maps in pairs])

    def _peaks(self, of_kind: tuple[FloatArray, ...], loads: FloatArray) -> Peaks:
        stress, worst = np.zeros(len(loads)), np.zeros((3, len(loads)))
        for number, (part, maps) in enumerate(zip(self.parts, of_kind, strict=False)):
            own, utilisation, mode = peaks_of(maps, part.criterion, loads)
            if part.yields and part.criterion.von_mises:
                own = np.minimum(own, 1 / part.criterion.von_mises)
            stress = np.maximum(stress, own)
            worst = np.where(
                utilisation > worst[0], [utilisation, mode, np.full_like(mode, number)], worst
            )
        peaks: Peaks = {"von_mises": stress}
        if of_kind[-1].size:
            peaks["ligament_stress"] = peaks_of(of_kind[-1], Criterion(), loads)[0]
        if self.has_strength:
            peaks["utilisation"] = worst[0]
            peaks["failure_mode"], peaks["failure_material"] = worst[1:].astype(np.int16)
        return peaks


def layer_profiles(
    full_field: FullField, fields: FloatArray, temperatures: FloatArray
) -> Iterator[FloatArray]:
    """As `FullField.face_stresses`, with a plate cell's transverse shear. That is a parabola in
    each layer, so the stress at the layer's middle then stands between those at its faces."""
    faces = full_field.face_stresses(fields, temperatures)
    if not isinstance(full_field, PlateCell) or full_field.components == 6:
        yield from faces
        return
    for stress, shear in zip(faces, full_field.shear_stresses(fields), strict=True):
        shear += at_heights(stress, np.array([0, 0.5, 1]))
        yield shear


def at_heights(profile: FloatArray, heights: FloatArray) -> FloatArray:
    """(m, 6, heights, f) from one of the `layer_profiles`. Heights run from 0 to 1 in the layer."""
    nodes = np.linspace(0, 1, profile.shape[2])
    return np.vander(heights, len(nodes)) @ np.linalg.inv(np.vander(nodes)) @ profile


def _sampled_heights(profile: FloatArray) -> FloatArray:
    """Heights from 0 to 1 in a layer: its faces, and more where the shear stress is curved."""
    steps, shear = 1, profile[:, TRANSVERSE]
    if profile.shape[2] == 3 and shear.any():
        sag = np.abs(shear[:, :, 1] - shear[:, :, ::2].mean(axis=2)).max() / np.abs(shear).max()
        steps = max(round(PARABOLA_STEPS * sag**0.5), 1)
    return np.linspace(0, 1, steps + 1)


def find_hot_spots(full_field: FullField, elastic: ElasticFields) -> HotSpots:
    temperatures = elastic.temperature(np.eye(elastic.load_count))
    faces = layer_profiles(full_field, elastic.load_fields, temperatures)
    trials = trial_loads(elastic.stiffness, elastic.load_count)
    maps = stress_maps(full_field.solved_cell, faces, trials, temperatures)
    laws = [*(part.criterion for part in cell_constituents(full_field.cell)), Criterion()]
    tasks = [
        (*pair, trials.only(*kind))
        for kind in SIMPLE_LOADS
        for pair in zip(maps, laws, strict=True)
    ]
    simple = threaded_map(lambda task: covering(*task), tasks)
    faces = layer_profiles(full_field, elastic.load_fields, temperatures)
    buckling = buckling_maps(full_field.solved_cell, faces, elastic)
    return HotSpots(full_field.cell, elastic.components, (*maps, *simple, *buckling))


def stress_maps(
    cell: Cell, faces: Iterable[FloatArray], trials: Trials, temperatures: FloatArray
) -> tuple[FloatArray, ...]:
    """The maps of each constituent and of the ligaments, from the `layer_profiles` of loads
    with these `temperatures`."""
    ligaments, edges, counts = find_ligaments(cell), find_edges(cell), counted_voxels(cell)
    parts = [material._constituents(0) for material in cell.materials]
    laws = list(map(_ranking, parts))
    empty: FloatArray = np.zeros((len(temperatures), PLY_LOADS, 0))
    pools, cuts = [[empty] for _ in parts], [empty[:, :6]]
    for layer, stress in enumerate(faces):
        heights = _sampled_heights(stress)
        cuts += [ligaments.maps(at_heights(ligaments.mean(stress), heights))] if ligaments else []
        z = np.interp(heights, [0, 1], cell.heights[layer : layer + 2])
        for phase, pixels, own in in_material_axes(
            cell, layer, edges.moved(stress) if edges else stress
        ):
            own = own[counts[:, :, layer].ravel()[pixels]]
            # Two or three heights at a time, to bound the memory.
            for some in np.array_split(np.arange(len(z)), len(z) // 2):
                maps = _with_temperature(
                    at_heights(own, heights[some]), temperatures_at(cell, temperatures, z[some])
                )
                pools[phase].append(screened(maps, laws[phase], trials, rounds=1))
    found = []
    for own_parts, law, pool in zip(parts, laws, pools, strict=True):
        maps = screened(np.concatenate(pool, axis=2), law, trials)
        if own_parts[0].maps is not None:
            maps = covering(maps, law, trials)
        for part in own_parts:
            found.append(
                maps[:, :6]
                if part.maps is None
                else screened(_inside(maps, part.maps), part.criterion, trials)
            )
    return *found, screened(np.concatenate(cuts, axis=2), Criterion(), trials)


def _with_temperature(faces: FloatArray, rises: FloatArray) -> FloatArray:
    """(f, PLY_LOADS, h m), from stresses (m, 6, h, f) and temperatures (f, h) at h heights."""
    maps = np.empty((len(rises), PLY_LOADS, rises.shape[1], len(faces)))
    maps[:, :6], maps[:, 6] = faces.transpose(3, 1, 2, 0), rises[:, :, None]
    return maps.reshape(len(maps), PLY_LOADS, -1)


def _inside(of_ply: FloatArray, of_part: FloatArray) -> FloatArray:
    """The maps of a constituent, at each of the points at which its ply's loads are known."""
    return np.einsum("lap,abm->lbpm", of_ply, of_part, optimize=True).reshape(len(of_ply), 6, -1)


def _ranking(parts: list[Constituent]) -> Criterion:
    """A material's criterion. For a ply, one with the ply's strengths in each stress alone."""
    if parts[0].maps is None:
        return parts[0].criterion
    alone = np.eye(PLY_LOADS)[[0, 0, 1, 1, 5, 3]] * np.array([1, -1, 1, -1, 1, 1])[:, None]
    stress, utilisation, _ = np.max(
        [peaks_of(x.maps, x.criterion, alone) for x in parts if x.maps is not None], axis=0
    )
    return Criterion(0.0, *(utilisation if utilisation.all() else stress).tolist())


def temperatures_at(cell: Cell, temperatures: FloatArray, heights: FloatArray) -> FloatArray:
    """(f, heights), from the rise and the difference (f, 2), or from none (f, 0)."""
    profile = np.array([np.ones_like(heights), heights / cell.thickness])
    return temperatures @ profile[: temperatures.shape[1]]


def counted_voxels(cell: Cell) -> Mask:
    """The voxels that are more than half as full as their neighbours in the plane.

    The stress in a sliver that an edge leaves of a voxel is not a real one. A foil that is spread
    thinly over all its voxels does count.
    """
    fill = fullest = voxel_fill(cell)
    for axis in (0, 1) if cell.fill is not None else ():
        fullest = np.maximum(
            fullest, np.maximum(*(np.roll(fullest, step, axis) for step in (1, -1)))
        )
    return np.asarray(fill > fullest / 2)


def in_material_axes(
    cell: Cell, layer: int, stress: FloatArray
) -> Iterator[tuple[int, IntArray, FloatArray]]:
    """For each material in a layer: its number, its pixels and their part of the layer's `stress`
    (pixels, 6, ...), in the material's axes."""
    phases = cell.phases[:, :, layer].ravel()
    for phase in np.unique(phases[phases >= 0]).tolist():
        pixels = np.flatnonzero(phases == phase)
        own = stress[pixels]
        if cell.fibres is not None and not cell.materials[phase].isotropic:
            angle, tilt = voxel_angles(cell, pixels, layer)
            directions, index = np.unique(angle + 1j * tilt, return_inverse=True)
            rotation = stress_rotation(directions.real, directions.imag)[index]
            own = (rotation @ own.reshape(len(own), 6, -1)).reshape(own.shape)
        yield phase, pixels, own
