"""The code of `sca` against the equations of docs/theory.md, and its names in a section file."""

import h5py
import numpy as np
import pytest

import sca_plate as sp


@pytest.fixture(scope="module")
def cell(plastic_steel):
    layers, holes = [sp.Layer(material=plastic_steel, thickness=1)], [sp.Circle(diameter=2.4)]
    return sp.Perforated(size=(4, 4), resolution=(8, 8), layers=layers, holes=holes)


def test_the_residual_is_that_of_the_theory_page(cell):
    model = sp.build_section(cell, theory="kirchhoff", clusters=6)._model
    E_old, E = np.array([[0.01, 0, 0.004, 0, 0, 0]]), np.array([[0.012, 0.003, 0.004, 0, 0, 0]])
    start = model.initial_state(1)
    start = model.finish(model.evaluate(start, E_old, start.unknowns, 1.0)).state
    iterate = model.evaluate(start, E, start.unknowns, 1.0)

    A, D = model.concentration.reshape(6, -1).T, model.interaction
    e, e_old = (A @ x.strain[0] + x.unknowns[0] for x in (iterate.state, start))
    p, p_old = iterate.state.p.ravel(), start.p.ravel()
    de, dp, t = e - e_old, p - p_old, e - p_old
    r, g = 1 - dp @ de / (de @ de), 1 - dp @ t / (t @ t)
    m, f, c = 1, 3, 0.07
    k = 1 - f * c * (1 - g)
    a = r**m + c * k * (1 - r**m)
    R = D @ (e - p - k * (e_old - p_old)) + a * (de - D @ de - A @ (E - E_old)[0])
    assert 0.01 < r < 0.99
    assert iterate.residual[0] == pytest.approx(R, abs=1e-10 * np.abs(R).max())


@pytest.mark.parametrize(("method", "name"), [("sca", "fading"), ("fft", "places")])
def test_renamed_fields_keep_their_names_in_a_file(cell, tmp_path, method, name):
    sp.build_section(cell, method=method, solid=True, clusters=4).save(tmp_path / "section.h5")
    with h5py.File(tmp_path / "section.h5") as file:
        assert name in file["model"]
        assert not {"decay_rate", "indices"} & set(file["model"])
