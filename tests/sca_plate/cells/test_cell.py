import dataclasses
import json

import numpy as np
import pytest
from scipy import ndimage

from sca_plate import Cell, InputError


@pytest.fixture
def cell(steel, yarn):
    return Cell((2, 3), [-2, -1, 2], [[[0, 1]], [[0, -1]]], [steel, yarn])


def test_summary_weighs_voxels_by_height(cell):
    assert json.loads(json.dumps(cell.summary())) == {
        "size": [2, 3],
        "resolution": [2, 1, 2],
        "thickness": 4,
        "volume_fractions": {"steel": 0.25, "yarn": 0.375},
        "void_fraction": 0.375,
    }
    assert cell.volume_fractions.tolist() == [0.25, 0.375]


def test_materials_are_merged_and_dropped(steel, yarn, resin):
    cell = Cell((1, 1), [-1, 1], np.uint8([[[1], [2], [3]]]), (yarn, steel, resin, steel))
    assert cell.materials == (steel, resin)
    assert cell.phases.ravel().tolist() == [0, 1, 0]


def test_arrays_are_private_and_read_only(steel):
    given = np.array([-1.0, 1.0]), np.zeros((1, 1, 1), np.int16), np.array([[[[0.0, 1.0, 0.0]]]])
    cell = Cell((1, 1), given[0], given[1], (steel,), given[2])
    for theirs, ours in zip(given, (cell.heights, cell.phases, cell.fibres), strict=True):
        assert theirs.flags.writeable
        assert not ours.flags.writeable
        assert not np.shares_memory(theirs, ours)


def test_fibres_become_unit_once_and_are_needed_only_where_they_matter(cell):
    fibres = np.zeros((2, 1, 2, 3))
    fibres[0, 0, 1], fibres[1, 0, 1] = (0.7071, 0.7071, 0), np.nan
    cell = dataclasses.replace(cell, fibres=fibres)
    assert np.allclose(np.linalg.norm(cell.fibres, axis=-1), 1, rtol=0, atol=1e-15)
    assert np.array_equal(dataclasses.replace(cell).fibres, cell.fibres)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("size", (1, -1), "greater than 0"),
        ("size", (1, np.inf), "finite"),
        ("materials", ("steel", "yarn"), "expected a table or a Material"),
        ("heights", [-1, 1], "the 3 faces"),
        ("heights", [-1, np.nan, 1], "finite"),
        ("heights", [-1, 2, 1], "rise"),
        ("heights", [0, 1, 2], "Subtract 1 "),
        ("phases", [[0, 1]], r"shape \(nx, ny, nz\)"),
        ("phases", [[[0, 1], [0]]], "unequal length"),
        ("phases", [[[0.0, 0.5]]], "whole numbers"),
        ("phases", [[[0, 2]]], "2 is neither"),
        ("phases", [[[0, -2]]], "-2 is neither"),
        ("phases", np.zeros((0, 1, 2), int), "empty"),
        ("phases", np.broadcast_to(0, (8000, 8000, 8000)), "beyond the limits"),
        ("fibres", np.ones((2, 1, 2)), "expected the shape"),
        ("fibres", np.ones((2, 1, 2, 3)), "not a unit vector"),
        ("fibres", np.zeros((2, 1, 2, 3)), r"voxel \[0, 0, 1\]"),
        ("fibres", np.full((2, 1, 2, 3), np.nan), r"voxel \[0, 0, 1\]"),
    ],
)
def test_bad_values(cell, key, value, message):
    with pytest.raises(InputError, match=f"^{key}.*{message}"):
        dataclasses.replace(cell, **{key: value})


def sheet(solid, material):
    return Cell((1, 1), [-1, 1], np.where(solid, 0, -1)[..., None], (material,))


@pytest.mark.parametrize(
    ("picture", "message"),
    [
        (".. ..", "all void"),
        ("### ... ###", "strips along x"),
        ("#.# #.# #.#", "strips along y"),
        ("##.. .##. ..## #..#", "slanted strips"),
        ("#. .#", "separate pieces.*corner"),
        ("##### #...# #.#.# #...#", r"1 of its pixels float.*\[2, 2\]"),
    ],
)
def test_material_that_is_not_one_sheet(steel, picture, message):
    with pytest.raises(InputError, match=message):
        sheet(np.array([list(row) for row in picture.split()]).T == "#", steel)


def test_skins_without_a_core(steel):
    with pytest.raises(InputError, match=r"not connected.*z index 1"):
        Cell((1, 1), [-2, -1, 1, 2], [[[0, -1, 0]]], (steel,))


def test_connection_agrees_with_labelling_a_large_sheet(steel):
    """In one sheet, the pixels of the nine middle cells of a large tiling all share a label."""
    rng = np.random.default_rng(0)
    outcomes = []
    for _ in range(400):
        nx, ny = rng.integers(1, 7, 2)
        solid = rng.random((nx, ny)) < 0.65
        labels = ndimage.label(np.tile(solid, (11, 11)))[0][4 * nx : 7 * nx, 4 * ny : 7 * ny]
        outcomes.append(len(set(labels[labels > 0])) == 1)
        if outcomes[-1]:
            sheet(solid, steel)
        else:
            with pytest.raises(InputError):
                sheet(solid, steel)
    assert 100 < sum(outcomes) < 300
