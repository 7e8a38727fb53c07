"""A wall too thin for its voxels is divided or refused."""

import numpy as np
import pytest

import sca_plate as sp

ALUMINIUM = sp.Elastic(E=70e3, nu=0.33)
# By an independent program, with incompatible modes on four voxels across each wall.
WEB_CORE = [157410, 192140, 52857, 17364e3, 18504e3, 5829300, 50.14, 11171]


def web_core(voxels, filling="void"):
    """Faces of 1, joined every 40 by a web of 1, with this many `voxels` across each."""
    grid = np.zeros((40 * voxels, 1, 22 * voxels), dtype=int)
    grid[:voxels] = grid[..., :voxels] = grid[..., -voxels:] = 1
    return sp.Voxels(file=grid, size=(40, 2, 22), phases={0: filling, 1: ALUMINIUM})


def section(cell):
    return sp.build_section(cell, solid=True, method="fft", cache=False)


@pytest.mark.parametrize(("voxels", "error"), [(4, 0.04), (3, 0.04), (2, 0.04), (1, 0.05)])
def test_a_web_core_on_any_grid(voxels, error):
    assert np.diag(section(web_core(voxels)).stiffness) == pytest.approx(WEB_CORE, rel=error)


def test_walls_along_y_are_divided_along_y():
    cell = web_core(1)
    turned = section(cell.replace(file=cell.file.swapaxes(0, 1), size=(2, 40, 22)))
    assert turned.resolution == (1, 160, 32)
    assert turned.stiffness[7, 7] == pytest.approx(WEB_CORE[6], rel=0.05)


def test_a_wall_in_soft_foam_is_thin_too():
    coarse, fine = (section(web_core(n, sp.Elastic(E=5, nu=0.3))).stiffness for n in (1, 4))
    assert np.diag(coarse) == pytest.approx(np.diag(fine), rel=0.01)


def test_a_burr_that_carries_nothing_leaves_the_grid_alone():
    grid = np.ones((12, 12, 7), dtype=int)
    grid[:, :, 6], grid[5, 5, 6] = 0, 1
    cell = sp.Voxels(file=grid, size=(4, 4, 2), phases={0: "void", 1: ALUMINIUM})
    assert section(cell).resolution == grid.shape


def test_a_stair_of_single_voxels_is_refused():
    grid = np.ones((8, 8, 8), dtype=int)
    grid[:, :, 1:-1] = np.eye(8, dtype=int)[:, :, None]
    with pytest.raises(sp.InputError, match=r"solid: .*only along an edge.*finer grid"):
        section(sp.Voxels(file=grid, size=(8, 8, 8), phases={0: "void", 1: ALUMINIUM}))


def test_a_divided_cell_is_saved_as_it_was_solved(tmp_path):
    grid = np.ones((8, 1, 6), dtype=int)
    grid[2:, :, 1:-1] = 0
    metal = sp.Plastic(E=70e3, nu=0.33, yield_stress=100, hardening=1e3)
    cell = sp.Voxels(file=grid, size=(8, 1, 6), phases={0: "void", 1: metal})
    built = sp.build_section(cell, solid=True, clusters=16, cache=False)
    built.save(tmp_path / "web.h5")
    loaded, strain = sp.load_section(tmp_path / "web.h5"), [[0.02 * np.eye(8)[6]]]
    assert loaded.resolution == built.resolution == (16, 1, 16)
    before, after = (sp.replay(each, strain, [1]).local_fields(0) for each in (built, loaded))
    assert before.fields["plastic_strain"].any()
    assert after.fields["stress"] == pytest.approx(before.fields["stress"], abs=1e-4)


def test_a_thin_skin_beside_a_void_is_divided():
    grid = np.zeros((4, 4, 12), dtype=int)
    grid[:, :, 5:7] = 1
    found = section(sp.Voxels(file=grid, size=(4, 4, 12), phases={0: "void", 1: ALUMINIUM}))
    assert found.stiffness[6, 6] == pytest.approx(5 / 6 * 2 * 70e3 / 2.66, rel=0.025)


@pytest.mark.parametrize("solid", [False, True])
def test_a_grid_of_98_voxels_is_like_any_other(solid):
    """Times its reciprocal, 49 is not 1."""

    def stripes(count):
        grid = np.zeros((count, 2, 6), dtype=int)
        grid[: count // 2] = 1
        cell = sp.Voxels(
            file=grid, size=(4, 4, 2), phases={0: ALUMINIUM.replace(E=7e3), 1: ALUMINIUM}
        )
        return np.diag(sp.build_section(cell, solid=solid, method="fft").stiffness)

    assert stripes(98) == pytest.approx(stripes(100), rel=1e-3)


def test_walls_that_cannot_be_divided_in_the_memory_get_their_own_advice(monkeypatch):
    # This is enough for the offline stage of the given grid, and not for one twice as fine.
    monkeypatch.setattr("sca_plate.toolkit.machine.memory_limits", lambda: [(4e6, "the test")])
    message = r"solid: .*must be divided\. .* 80 x 1 x 32 .* GB\. Use a smaller part of the cell\.$"
    with pytest.raises(sp.InputError, match=message):
        section(web_core(1))
