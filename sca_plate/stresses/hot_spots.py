"""Hot spots: the few points at which the stress of an elastic cell can be largest."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..cells.cell import Cell, voxel_fill
from ..cells.grid import Mask
from ..cells.stiffness import voxel_angles
from ..full_field.interface import FullField
from ..full_field.plate_cell.pixels import PlateCell
from ..materials.axes import TRANSVERSE, stress_rotation
from ..materials.homogenised import PLY_LOADS
from ..materials.strength import Constituent, Criterion
from ..solver.elastic_fields import ElasticFields
from ..toolkit import FloatArray, IntArray, threaded_map
from .hole_edges import edge_extrapolation
from .ligaments import find_ligaments, ligament_maps
from .measures import peaks_of
from .screening import Trials, covering, screened, trial_loads
from .walls import BUCKLING_MODES, buckling_maps, buckling_utilisation

# Two common kinds of load get smaller sets of hot spots: bending with shear, and stretching. Each
# has its columns of strain and its number of trial loads, chosen like the counts in `screening`.
SIMPLE_LOADS = ((slice(3, 8), 4096), (slice(0, 3), 1024))
# A load that causes less than this chosen fraction of the stress is ignored as rounding error.
ROUNDING = 1e-6
# A parabola of shear stress is sampled in this many steps, which miss at most 1/8² of its height.
# Chosen: more make the offline stage slower. A flatter curve gets fewer, for the same error.
PARABOLA_STEPS = 8

Peaks = dict[str, np.ndarray]


def cell_constituents(cell: Cell) -> list[Constituent]:
    """Return the cell's materials, with each homogenised ply replaced by those inside it."""
    return [x for number, each in enumerate(cell.materials) for x in each._constituents(number)]


@dataclass(frozen=True, eq=False)
class HotSpots:
    """The stress maps (see `measures`) of a cell's hot spots, and their peaks under any load."""

    cell: Cell
    components: int
    maps: tuple[FloatArray, ...]
    """One stress map for each of `parts` and one for the ligaments; the same again for each of
    `SIMPLE_LOADS`; and finally the `buckling_maps`."""

    @cached_property
    def parts(self) -> list[Constituent]:
        return cell_constituents(self.cell)

    @property
    def is_complete(self) -> bool:
        """False for maps from older files, which lack buckling and a plate cell's shear stress."""
        count = (1 + len(SIMPLE_LOADS)) * (len(self.parts) + 1)
        return len(self.maps) == count + len(BUCKLING_MODES)

    @property
    def has_strength(self) -> bool:
        return any(any(part.criterion) for part in self.parts)

    def peaks(self, loads: FloatArray) -> Peaks:
        """Return the arrays of `Section.peaks` under `loads` (n, strains and temperatures)."""
        kinds, step = self._kinds(loads), len(self.parts) + 1
        peaks: Peaks = {}
        for kind in np.unique(kinds) if len(kinds) else [0]:
            own = loads[kinds == kind]
            if kind:
                own[:, ~self._columns_of_kind(kind, loads.shape[1])] = 0
            for name, values in self._peaks(self.maps[kind * step :][:step], own).items():
                peaks.setdefault(name, np.zeros(len(loads), values.dtype))[kinds == kind] = values
        return peaks

    def _columns_of_kind(self, kind: int, count: int) -> Mask:
        columns = np.zeros(count, bool)
        columns[: self.components][SIMPLE_LOADS[kind - 1][0]] = True
        return columns

    def _kinds(self, loads: FloatArray) -> IntArray:
        """Return each load's position in `SIMPLE_LOADS`, counted from 1, or 0 for a mixed load."""
        sizes, kinds = np.abs(loads), np.zeros(len(loads), int)
        for kind in range(1, len(SIMPLE_LOADS) + 1):
            columns = self._columns_of_kind(kind, loads.shape[1])
            kinds[sizes @ (np.where(columns, -ROUNDING, 1) * self._scales) <= 0] = kind
        return kinds

    @cached_property
    def _scales(self) -> FloatArray:
        """(loads,): the largest stress component under each unit load."""
        stresses = self.maps[: -len(BUCKLING_MODES)]
        return np.max([np.abs(each).max(axis=(1, 2), initial=0) for each in stresses], axis=0)

    @property
    def has_walls(self) -> bool:
        """Whether `buckling` covers any thin walls."""
        return bool(self.maps[-len(BUCKLING_MODES)].size)

    def buckling(self, loads: FloatArray) -> FloatArray:
        """Return (modes, n): each load over its critical value, for each of `BUCKLING_MODES`."""
        return np.array([buckling_utilisation(x, loads) for x in self.maps[-len(BUCKLING_MODES) :]])

    def shear_utilisation(self, loads: FloatArray) -> FloatArray:
        """Return (parts, n): the utilisation by the transverse shear stresses of Qx and Qy."""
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
            found = [utilisation, mode, np.full_like(mode, number)]
            worst = np.where(utilisation > worst[0], found, worst)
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
    """Yield each layer's stresses (pixels, 6, 2 or 3, f) under f fields, from bottom to top face.

    A Mindlin plate cell has a third value at mid-height, since its shear stress is a parabola.
    """
    faces = full_field.face_stresses(fields, temperatures)
    if not isinstance(full_field, PlateCell) or full_field.components == 6:
        yield from faces
        return
    for stress, shear in zip(faces, full_field.shear_stresses(fields), strict=True):
        shear += at_heights(stress, np.array([0, 0.5, 1]))
        yield shear


def at_heights(profile: FloatArray, heights: FloatArray) -> FloatArray:
    """Interpolate one of the `layer_profiles` to heights from 0 to 1, as (m, 6, heights, f)."""
    nodes = np.linspace(0, 1, profile.shape[2])
    return np.vander(heights, len(nodes)) @ np.linalg.inv(np.vander(nodes)) @ profile


def _sampled_heights(profile: FloatArray) -> FloatArray:
    """Return the heights from 0 to 1 to sample: both faces, and more where the shear is curved."""
    steps, shear = 1, profile[:, TRANSVERSE]
    if profile.shape[2] == 3 and shear.any():
        sag = np.abs(shear[:, :, 1] - shear[:, :, ::2].mean(axis=2)).max() / np.abs(shear).max()
        steps = max(round(PARABOLA_STEPS * sag**0.5), 1)
    return np.linspace(0, 1, steps + 1)


def find_hot_spots(full_field: FullField, elastic: ElasticFields) -> HotSpots:
    """Screen the elastic full field for its hot spots, and find its panels that can buckle."""
    temperatures = elastic.temperature(np.eye(elastic.load_count))
    faces = layer_profiles(full_field, elastic.load_fields, temperatures)
    trials = trial_loads(elastic.stiffness, elastic.load_count)
    maps = stress_maps(full_field.solved_cell, faces, trials, temperatures)
    laws = [*(part.criterion for part in cell_constituents(full_field.cell)), Criterion()]
    pairs = list(zip(maps, laws, strict=True))
    tasks = [(*pair, trials.only(*kind)) for kind in SIMPLE_LOADS for pair in pairs]
    simple = threaded_map(lambda task: covering(*task), tasks)
    faces = layer_profiles(full_field, elastic.load_fields, temperatures)
    buckling = buckling_maps(full_field.solved_cell, faces, elastic)
    return HotSpots(full_field.cell, elastic.components, (*maps, *simple, *buckling))


def stress_maps(
    cell: Cell, faces: Iterable[FloatArray], trials: Trials, temperatures: FloatArray
) -> tuple[FloatArray, ...]:
    """Return the screened stress maps of each constituent, followed by that of the ligaments.

    `faces` are the `layer_profiles` of the unit loads, whose temperatures are (loads, 2 or 0).
    """
    ligaments, counts = find_ligaments(cell), counted_voxels(cell)
    to_edges = edge_extrapolation(cell)
    parts = [material._constituents(0) for material in cell.materials]
    laws = list(map(_screening_criterion, parts))
    empty: FloatArray = np.zeros((len(temperatures), PLY_LOADS, 0))
    pools, cuts = [[empty] for _ in parts], [empty[:, :6]]
    for layer, stress in enumerate(faces):
        heights = _sampled_heights(stress)
        if ligaments:
            averaging, directions = ligaments
            means = (averaging @ stress.reshape(len(stress), -1)).reshape(-1, *stress.shape[1:])
            cuts.append(ligament_maps(at_heights(means, heights), directions))
        z = np.interp(heights, [0, 1], cell.heights[layer : layer + 2])
        for phase, pixels, own in in_material_axes(cell, layer, to_edges(stress)):
            own = own[counts[:, :, layer].ravel()[pixels]]
            # Two or three heights at a time, to bound the memory.
            for some in np.array_split(np.arange(len(z)), len(z) // 2):
                rises = temperatures_at(cell, temperatures, z[some])
                maps = _with_temperature(at_heights(own, heights[some]), rises)
                pools[phase].append(screened(maps, laws[phase], trials, rounds=1))
    found = []
    for own_parts, law, pool in zip(parts, laws, pools, strict=True):
        maps = screened(np.concatenate(pool, axis=2), law, trials)
        if own_parts[0].maps is None:
            found.append(maps[:, :6])
            continue
        # Each hot spot of a homogenised ply has the hot spots of the ply's own cell inside it.
        maps = covering(maps, law, trials)
        for part in own_parts:
            assert part.maps is not None
            inside = np.einsum("lap,abm->lbpm", maps, part.maps, optimize=True)
            found.append(screened(inside.reshape(len(maps), 6, -1), part.criterion, trials))
    return *found, screened(np.concatenate(cuts, axis=2), Criterion(), trials)


def _with_temperature(faces: FloatArray, rises: FloatArray) -> FloatArray:
    """Join stresses (m, 6, h, f) and temperatures (f, h) into maps (f, PLY_LOADS, h * m)."""
    maps = np.empty((len(rises), PLY_LOADS, rises.shape[1], len(faces)))
    maps[:, :6], maps[:, 6] = faces.transpose(3, 1, 2, 0), rises[:, :, None]
    return maps.reshape(len(maps), PLY_LOADS, -1)


def _screening_criterion(parts: list[Constituent]) -> Criterion:
    """Return the failure criterion by which the points of a material are screened. A homogenised
    ply gets Hashin's, with the strengths that the ply has under each stress alone."""
    if parts[0].maps is None:
        return parts[0].criterion
    alone = np.eye(PLY_LOADS)[[0, 0, 1, 1, 5, 3]] * np.array([1, -1, 1, -1, 1, 1])[:, None]
    peaks = [peaks_of(x.maps, x.criterion, alone) for x in parts if x.maps is not None]
    stress, utilisation, _ = np.max(peaks, axis=0)
    return Criterion(0.0, *(utilisation if utilisation.all() else stress).tolist())


def temperatures_at(cell: Cell, temperatures: FloatArray, heights: FloatArray) -> FloatArray:
    """Return the temperatures (f, heights), from the rise at mid-thickness and the difference
    between top and bottom (f, 2). An empty array (f, 0) gives zero."""
    profile = np.array([np.ones_like(heights), heights / cell.thickness])
    return temperatures @ profile[: temperatures.shape[1]]


def counted_voxels(cell: Cell) -> Mask:
    """Return which voxels may be hot spots: those over half as full as their in-plane neighbours.

    The stress is unreliable in a sliver, whose centre lies in the hole. A foil that is spread
    thinly over all its voxels does count.
    """
    fill = voxel_fill(cell)
    fullest = fill if cell.fill is None else ndimage.maximum_filter(fill, (3, 3, 1), mode="wrap")
    return np.asarray(fill > fullest / 2)


def in_material_axes(
    cell: Cell, layer: int, stress: FloatArray
) -> Iterator[tuple[int, IntArray, FloatArray]]:
    """Split a layer's `stress` (pixels, 6, ...) by material. Yield each material's index, its
    pixels, and their stress rotated into the material's axes."""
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
