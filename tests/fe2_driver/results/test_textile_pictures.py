import numpy as np
import pytest

import sca_plate as sp
from fe2_driver import run_case
from fe2_driver.results.pictures.cell import cell_figure
from fe2_driver.results.pictures.figures import png_bytes

PATTERN = np.array([[1, 0, 0], [0, 1, 1]])
WEAVE = sp.Woven(
    **dict(weave=PATTERN, spacing=2, yarn_width=1.6, yarn_height=0.2, resolution=(15, 10, 6)),
    yarn=sp.Orthotropic(E1=50e3, E2=15e3, nu12=0.27, nu23=0.3, G12=4e3, name="glass"),
    matrix=sp.Elastic(E=3e3, nu=0.35, name="resin"),
)


@pytest.fixture(scope="module")
def section():
    return sp.build_section(WEAVE, theory="kirchhoff", solid=False, method="fft")


def drawn(section, fields):
    figure = cell_figure(section, section.cell, fields, np.zeros((2, 6)), np.zeros((2, 6)))
    return figure, {axes.get_title(): axes for axes in figure.axes}


def test_the_view_from_above_shows_the_pattern(section):
    figure, axes = drawn(section, {})
    red, _, blue = np.moveaxis(axes["Yarns from above"].images[0].get_array()[2::5, 2::5], 2, 0)
    assert np.array_equal(blue > red, np.tile(PATTERN, (2, 2)))
    names = [text.get_text() for text in figure.legends[0].texts]
    assert names == ["resin", "glass at 0°", "glass at 90°"]
    assert "Cut at y = 1, 9 times as thick" in axes


@pytest.mark.parametrize(("level", "face"), [(4, "top"), (1, "bottom")])
def test_a_field_is_shown_from_the_face_and_in_the_cut_that_hold_its_peak(section, level, face):
    field = np.zeros((15, 10, 6))
    field[2, 7, level] = 0.5
    figure, axes = drawn(section, {"damage": field})
    (plan,) = (each for title, each in axes.items() if f"{face} yarns" in title)
    assert plan.images[0].get_array()[7, 2] == 0.5
    assert "Cut at y = 3, 9 times as thick" in axes
    assert png_bytes(figure)


def test_a_laminate_shows_the_weave_and_the_worst_of_its_layers(tmp_path):
    weave = WEAVE.replace(weave="plain", resolution=(8, 8, 4))
    metal = sp.Layer(material=sp.Elastic(E=70e3, nu=0.3), thickness=0.1)
    cell = sp.Laminate(layers=[metal, sp.Layer(cell=weave, angle=45), sp.Layer(cell=weave)])
    path = sp.LoadPath(points=[[0.001, 0, 0, 0, 0, 0]], increments=1)
    for case, expected in (({"path": path}, ["Layer 2", "Layer 3"]), ({}, ["Layer 2"])):
        results = run_case({"cell": cell, **case}, out=tmp_path)
        titles = [axes.get_title()[:7] for axes in results.plot().axes]
        assert [title for title in titles if title.startswith("Layer")] == expected
        files = sorted(file.name for file in tmp_path.glob("cell_layer_*"))
        assert files == ["cell_layer_2.vtr", "cell_layer_3.vtr"] * bool(case)
