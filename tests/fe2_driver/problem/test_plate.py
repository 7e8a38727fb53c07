import math

import numpy as np
import pytest

from fe2_driver import (
    Buckling,
    LineLoad,
    Plate,
    PointLoad,
    Pressure,
    Region,
    Static,
    Support,
)
from fe2_driver.analyses import Analysis
from fe2_driver.meshes import rectangle_mesh
from sca_plate import Circle, InputError, Layer, Perforated, build_section

RIGHT_HALF = {"box": [0.5, 0, 1, 1]}
AREAS = {
    "annulus.msh": 0.735267,
    "square.msh": 1,
    "mixedtriquad.msh": 0.386444,
    "quadratic_quad.msh": 0.782958,
    "square_bin_physnames.msh": 1,
    "gmsh-qua-8node.msh": 1,
    "compact_tension.inp": 1604.13,
    "2D_UnitArea_Quadratic.inp": 2,
    "in.inp": 100,
    "plate.bdf": 100,
    "block_2d.med": 1,
}


@pytest.mark.parametrize(
    ("load", "total"),
    [
        (Pressure(value=2, on=RIGHT_HALF), (0, 0, 1)),
        (Pressure(value=lambda x, y: x * y), (0, 0, 0.25)),
        (Pressure(value=lambda x, y: 4.0 if x < 0.5 else 0.0), (0, 0, 2)),
        (LineLoad(on=["top", "right"], force=(1, 2, 3)), (2, 4, 6)),
        (LineLoad(on="right", force=(0, lambda x, y: y**2, 0)), (0, 1 / 3, 0)),
        (PointLoad(at=(0.61, 0.37), force=(1, 2, 3)), (1, 2, 3)),
        (PointLoad(at=(0, 0), force=(1, 2, 3)), (1, 2, 3)),
    ],
)
@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_reactions_balance_each_load(kit, element, load, total):
    mesh = rectangle_mesh((1, 1), (4, 4), element)
    supports = [Support(on="left", kind="clamped")]
    plate = kit.pressed(mesh, kit.section(0.1), "clamped", supports=supports, loads=[load])
    assert -kit.last(plate).reaction == pytest.approx(total, abs=1e-9)


@pytest.mark.parametrize(("name", "area"), AREAS.items())
@pytest.mark.parametrize("kind", ["simple", "clamped"])
def test_reactions_on_meshes_from_other_programs(kit, foreign_files, name, area, kind):
    plate = Plate(
        mesh=foreign_files / "meshes" / name,
        section=kit.section(0.01),
        supports=[Support(on="boundary", kind=kind)],
        loads=[Pressure(value=1)],
    )
    assert kit.last(plate).reaction[2] == pytest.approx(-area, rel=1e-5)


def test_sinusoidal_pressure_gives_naviers_deflection(kit):
    def pressure(x, y):
        return math.sin(math.pi * x) * math.sin(math.pi * y)

    plate = kit.pressed(rectangle_mesh((1, 1), (24, 24)), kit.section(0.001), "simple", pressure)
    expected = 1 / (4 * math.pi**4 * kit.rigidity(0.001))
    assert kit.deflection(plate) == pytest.approx(expected, rel=0.003)


def test_point_loads_and_probes_are_reciprocal(kit):
    here, there = (0.11, -0.23), (-0.32, 0.07)
    plate = kit.pressed(kit.rough_square(5, "mixed"), kit.section(0.05), "clamped")
    first, second = (
        kit.deflection(
            plate.replace(loads=[PointLoad(at=a, force=(0, 0, 1))], probes={"centre": b})
        )
        for a, b in ((here, there), (there, here))
    )
    assert first == pytest.approx(second, rel=1e-9)


@pytest.mark.parametrize("large_deflection", [False, True])
@pytest.mark.parametrize("theory", ["mindlin", "kirchhoff"])
def test_a_turned_mesh_with_an_equally_turned_cell(kit, theory, large_deflection):
    section = kit.section(0.05, theory, kit.ply, (0.0, 30.0))
    mesh, rotation = kit.rough_square(6, "mixed"), kit.rotation(40)
    plain, turned = (
        kit.last(
            kit.pressed(m, section, "pinned", 1e-3, angle=a), large_deflection=large_deflection
        )
        for m, a in ((mesh, 0), (kit.mapped(mesh, rotation), 40))
    )
    expected = plain.displacements.copy()
    expected[:, :2], expected[:, 3:] = expected[:, :2] @ rotation.T, expected[:, 3:] @ rotation.T
    assert np.abs(turned.displacements - expected).max() < 1e-6 * np.abs(expected).max()
    assert turned.steps[-1].strains == pytest.approx(plain.steps[-1].strains, abs=1e-6)


def test_a_turned_cell_is_a_cell_of_turned_layers(kit):
    mesh = kit.rough_square(5, "mixed")
    turned, built = (
        kit.last(kit.pressed(mesh, kit.section(0.1, "mindlin", kit.ply, layers), "pinned", angle=a))
        for layers, a in (((0.0, 45.0), lambda x, y: 30.0), ((30.0, 75.0), 0))
    )
    assert turned.strains == pytest.approx(built.strains, abs=1e-7)
    assert turned.resultants == pytest.approx(built.resultants, abs=1e-9)


def test_regions_act_in_series_and_later_ones_override(kit):
    thin, thick = (kit.section(h, "mindlin", kit.ply) for h in (0.1, 0.2))
    plate = Plate(
        rectangle=(1, 1),
        divisions=(4, 1),
        regions=[Region(on="all", section=thin), Region(on=RIGHT_HALF, section=thick)],
        supports=[Support(on="left", kind="clamped"), Support(on="all", fix={"v": 0})],
        loads=[LineLoad(on="right", force=(1, 0, 0))],
        probes={"end": (1, 0)},
    )
    result = kit.last(plate.replace(regions=[*plate.regions, Region(on=RIGHT_HALF, angle=90)]))
    expected = 0.5 / thin.stiffness[0, 0] + 0.5 / thick.stiffness[1, 1]
    assert result.probes["end"]["u"] == pytest.approx(expected)
    assert result.points.element_means(result.resultants)[:, 0] == pytest.approx([1] * 4)
    assert result.points.element_maxima(result.points.angles).tolist() == [0, 0, 90, 90]


def test_sections_must_cover_the_plate_and_share_a_theory(kit):
    plate = kit.pressed(rectangle_mesh((1, 1), (2, 2)), None, "clamped")
    plate = plate.replace(regions=[Region(on=RIGHT_HALF, section=kit.section(0.1, "kirchhoff"))])
    with pytest.raises(InputError, match="section: none is given at"):
        Static().solve(plate)
    with pytest.raises(InputError, match=r"regions.0.section: .*one theory"):
        Static().solve(plate.replace(section=kit.section(0.1)))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"probes": {"far": (1.01, 0.5)}}, r"probes.far: \[1.01, 0.5\] is not on the plate"),
        ({"loads": [{"kind": "point", "at": (2, 2), "force": (0, 0, 1)}]}, "loads.0.at: "),
        (
            {"loads": [{"kind": "pressure", "value": 1, "on": ["all", "top"]}]},
            "'top' contains no el",
        ),
        ({"loads": [Pressure(value=lambda x, y: x * np.nan)]}, "loads.0.value: .*nan"),
        ({"loads": [Pressure(value=lambda x, y: (1, 2, 3))]}, "one number per position"),
        ({"regions": [{"on": "left", "angle": 5}]}, "regions.0.on: "),
        ({"angle": "45"}, "angle: expected a number"),
        ({"rectangle": None}, "rectangle: this key is missing"),
        ({"divisions": (10**6, 10**6)}, "divisions: .*memory"),
        ({"mesh": rectangle_mesh((1, 1), (1, 1))}, "rectangle: this cannot be combined with"),
    ],
)
def test_mistakes_are_named(values, words):
    with pytest.raises(InputError, match=words):
        Plate(**{"rectangle": (1, 1), "divisions": (2, 2)} | values)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"incremnts": 3}, "Did you mean 'increments'"),
        ({"kind": "buckle"}, "Did you mean 'buckling'"),
        ({"factors": []}, "factors: "),
        ({"increments": 10**9}, "increments: .*limit"),
        ({"kind": "frequencies", "count": 10**6}, "count: "),
        ({"imperfection": 0.1}, "large_deflection"),
    ],
)
def test_mistakes_in_an_analysis_are_named(table, words):
    with pytest.raises(InputError, match=words):
        Analysis.from_table(table)


def test_one_table_serves_every_kind_of_analysis():
    table = {"increments": 3, "count": 2}
    assert Analysis.from_table(table) == Static(increments=3)
    assert Analysis.from_table(table | {"kind": "Buckling"}) == Buckling(count=2)


@pytest.mark.parametrize(("side", "warns"), [(4, True), (20, False)])
def test_warns_of_a_cell_that_is_not_small(kit, caplog, side, warns):
    layers = [Layer(material=kit.elastic, thickness=0.2)]
    cell = Perforated(size=(1, 1), resolution=(8, 8), layers=layers, holes=[Circle(diameter=0.5)])
    section = build_section(cell, method="fft")
    Static().solve(kit.pressed(rectangle_mesh((side, 30), (2, 2)), section, "simple"))
    assert ("not small" in caplog.text) == warns


@pytest.mark.parametrize("element", ["quad", "triangle"])
@pytest.mark.parametrize(("corner", "is_cut"), [(0.5, False), (0.7, True), (-9, False)])
def test_a_pressure_on_parts_of_elements_warns(caplog, element, corner, is_cut):
    load = Pressure(value=1, on={"box": [corner, corner, 9, 9]})
    plate = Plate(rectangle=(1, 1), divisions=(4, 4), element=element, loads=[load])
    assert plate.layout.patterns[""].forces.any()
    assert ("whole elements" in caplog.text) == ("covers about 0.09." in caplog.text) == is_cut
