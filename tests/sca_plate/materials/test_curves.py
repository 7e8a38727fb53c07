"""Curves from tests, in total strain, and hardening curves that are such by mistake."""

import numpy as np
import pytest

import sca_plate as sp

E = 200e3
STEEL = dict(E=E, nu=0.3)
TEST = [[0, 0.2], [0.001, 200], [0.0015, 300], [0.01, 320], [0.1, 450]]
HARDENING = [[0, 300], [0.0084, 320], [0.09775, 450]]


def in_cell(**keys):
    layer = sp.Layer(material=sp.Plastic(**STEEL | keys), thickness=1)
    return sp.Laminate(layers=[layer]).build()


def hardening(**keys):
    return np.array(in_cell(**keys).materials[0].hardening_curve)


def ramberg_osgood(stress):
    return 0.002 * (stress / 300) ** 10


@pytest.mark.parametrize("kinematic", [0, 1000])
def test_a_tensile_test_is_repeated_after_saving(tmp_path, drive, kinematic):
    cell = in_cell(stress_strain_curve=TEST, kinematic_hardening=kinematic)
    sp.build_section(cell, theory="kirchhoff").save(tmp_path / "a.h5")
    points = [[strain, 0, 0, 0, 0, 0] for strain, _ in TEST[1:]]
    control = ["strain"] + ["stress"] * 5
    _, resultants = drive(sp.load_section(tmp_path / "a.h5"), points, control=control, increments=1)
    assert resultants[:, 0] == pytest.approx([200, 300, 320, 450], rel=1e-3)


@pytest.mark.parametrize(
    "rows",
    [
        [[0, 0], *TEST[1:]],
        TEST[2:],
        -np.array(TEST[1:]),
        [*TEST[1:], [0.15, 400], [0.16, 0]],
        [*TEST[1:4], [0.009, 120], [0.01, 320], TEST[4]],
        [[0, 0], [0.002, 10], *np.add(TEST[1:], [0.002, 0]).tolist()],
    ],
    ids=["whole", "from yield", "compression", "necking", "unloading", "toe"],
)
def test_forms_of_one_test(rows, caplog):
    assert hardening(stress_strain_curve=rows) == pytest.approx(np.array(HARDENING), abs=1e-9)
    assert not caplog.records


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([[0.0016, 320], [0.002, 280], [0.02, 282], [0.04, 310]], "upper yield point"),
        ([*TEST[1:4], [0, 0], [0.002, 400], [0.1, 450]], "second specimen"),
        ([*TEST[1:4], [0.01, 380], [0.01, 450]], "extensometer"),
        ([*TEST[1:4], [0.05, 470], [0.06, 390], TEST[4]], "spike"),
    ],
)
def test_much_that_is_left_out_is_told(rows, words, caplog):
    hardening(stress_strain_curve=rows)
    assert words in caplog.text


def test_a_title_is_not_taken_for_headings(tmp_path):
    (tmp_path / "a.txt").write_text("# stress strain\n0 300\n0.1 400")
    assert hardening(hardening_curve=tmp_path / "a.txt").tolist() == [[0, 300], [0.1, 400]]


@pytest.mark.parametrize("seed", range(3))
def test_a_long_noisy_record_with_a_toe(seed):
    rng = np.random.default_rng(seed)
    stress = np.linspace(0, 430, 3000)
    strain = stress / E + ramberg_osgood(stress) + 5e-4 * (1 - np.exp(-stress / 10))
    rows = np.column_stack([strain, stress]) + rng.normal(size=(3000, 2)) * (2e-6, 0.5)
    curve = hardening(stress_strain_curve=rows)
    assert len(curve) <= 100
    levels = np.array([260, 300, 400])
    assert np.interp(ramberg_osgood(levels), *curve.T) == pytest.approx(levels, rel=0.01)


def test_another_elastic_slope_is_told_and_makes_no_plastic_strain(caplog):
    assert hardening(stress_strain_curve=TEST[2:], E=300e3) == pytest.approx(np.array(HARDENING))
    assert "elastic slope of 2e+05" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stress_strain_curve": np.multiply(TEST, [100, 1])}, "5 % is 0.05"),
        ({"stress_strain_curve": np.multiply(TEST, [1, 1e6])}, "units of E"),
        ({"stress_strain_curve": np.fliplr(TEST)}, "strain first"),
        ({"stress_strain_curve": HARDENING}, "is a `hardening_curve`"),
        ({"stress_strain_curve": [[0, 300]]}, "does not rise"),
        ({"stress_strain_curve": [[0, 1, 2]]}, "each row"),
        ({"stress_strain_curve": TEST, "yield_stress": 300}, "Remove either those keys"),
        ({"stress_strain_curve": TEST, "kinematic_hardening": 5e3}, "Lower that"),
        ({"hardening_curve": [[0, 0], *TEST[1:]]}, "as `stress_strain_curve`"),
        ({"hardening_curve": [*TEST, [0.2, 400]]}, "as `stress_strain_curve`"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(sp.InputError, match=f"^{next(iter(keys))}.*{message}"):
        sp.Plastic(**STEEL, **keys)


@pytest.mark.parametrize(
    "rows",
    [
        TEST,
        [[0, 60], *TEST[1:]],
        np.multiply([[0, 8], *TEST[1:]], [10, 1]),
        [[0, 10], [0.1, 450]],
    ],
    ids=["from nothing", "preloaded", "crosshead", "coarse"],
)
def test_total_strain_as_a_hardening_curve_is_told(rows, caplog):
    sp.Plastic(**STEEL, hardening_curve=rows)
    (record,) = caplog.records
    assert "total strain, as `stress_strain_curve`" in record.getMessage()


def test_true_hardening_curves_are_left_alone(caplog):
    stress = np.linspace(20, 430, 30)
    smooth = np.column_stack([ramberg_osgood(stress) - ramberg_osgood(20), stress])
    for rows in (smooth, HARDENING, [[0, 40], [0.01, 70], [0.5, 350]]):
        sp.Plastic(**STEEL, hardening_curve=rows)
    assert not caplog.records


@pytest.mark.parametrize(
    "text",
    [
        "Stress (MPa),Strain\n300,0.0015\n320,0.01\n450,0.1",
        "Time;Load;Stress;Tensile strain\ns;kN;MPa;%\n1;3;300;0,15\n2;3,2;320;1\n3;4;450;10",
        "strain (µε),stress\n1500,300\n10000,320\n100000,450",
        "Dehnung [mm/m];Spannung\n1,5;300\n10;320\n100;450",
        "plastic strain,total strain,stress\n0,0.0015,300\n1,0.01,320\n2,0.1,450",
        "Standardkraft;Dehnung\nN/mm²;%\n300;0,15\n320;1\n450;10",
        "stress,% strain\n300,0.15\n320,1\n450,10",
        '"stress" "strain"\n"1" 300 0.0015\n"2" 320 0.01\n"3" 450 0.1',
        "Stress, MPa,Strain, %\n300,0.15\n320,1\n450,10",
        "Dehnung;Dehnung;Spannung\nmm;%;MPa\n1;0,15;300\n2;1;320\n3;10;450",
        "strain (mm / mm),stress (N/mm²)\n0.0015,300\n0.01,320\n0.1,450",
        '1,Time,Strain 1,Stress\n,(s),(%),(MPa)\n,"1","0.15","300"\n,"2",1,320\n,"3",10,450',
        "sheet of 2 mm,dry\n0.0015,300\n0.01,320\n0.1,450",
        "Thermoplastic,dry\nstrain,stress\n0.0015,300\n0.01,320\n0.1,450",
        "strain rate,lateral strain,strain,stress\n1,0,0.0015,300\n1,0,0.01,320\n1,0,0.1,450",
        "Results\n,Load,Modulus\n1,4000,2e5\n\nstrain,stress\n0.0015,300\n0.01,320\n0.1,450",
    ],
)
def test_columns_by_their_headings(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert hardening(stress_strain_curve=tmp_path / "a.csv") == pytest.approx(np.array(HARDENING))


def test_headings_that_contradict_the_key(tmp_path, caplog):
    path = tmp_path / "a.csv"
    path.write_text("stress,plastic strain\n300,0\n450,0.1")
    assert sp.Plastic(**STEEL, hardening_curve=path).hardening_curve == ((0, 300), (0.1, 450))
    with pytest.raises(sp.InputError, match="Give it as `hardening_curve`"):
        sp.Plastic(**STEEL, stress_strain_curve=path)
    path.write_text("total strain,stress\n0,300\n0.1,450")
    sp.Plastic(**STEEL, hardening_curve=path)
    assert "'total strain' is read as the plastic strain" in caplog.text


@pytest.mark.parametrize(
    "headings", ["Dehnung,Standardkraft\nmm,N", "strain,Load (kN)", "u [in],s"]
)
def test_lengths_and_forces_are_not_taken_for_strains_and_stresses(tmp_path, headings):
    (tmp_path / "a.csv").write_text(f"{headings}\n0.075,15000\n0.5,16000\n5,22500")
    with pytest.raises(sp.InputError, match="a length or a force"):
        sp.Plastic(**STEEL, stress_strain_curve=tmp_path / "a.csv")


def test_rival_columns_are_named(tmp_path):
    (tmp_path / "a.csv").write_text("Eng strain,True strain,stress\n0.1,0.09,300")
    with pytest.raises(sp.InputError, match="'Eng strain' and 'True strain'"):
        sp.Plastic(**STEEL, stress_strain_curve=tmp_path / "a.csv")


def test_the_new_key_leaves_saved_sections_as_they_were():
    assert "stress_strain_curve" not in sp.Plastic(**STEEL, yield_stress=300).model_dump()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("key", ["hardening_curve", "stress_strain_curve"])
def test_any_damage_gives_an_error_or_a_valid_curve(tmp_path, damaged, key):
    data = b"Test 1\nstrain;stress\n%;MPa\n0;0,2\n0,1;200\n0,15;300\n1;320\n10;450,5\n"
    for copy in damaged(data, 0, 150):
        (tmp_path / "a.csv").write_bytes(copy)
        try:
            curve = hardening(**{key: tmp_path / "a.csv"})
        except sp.InputError:
            continue
        sp.Plastic(**STEEL, hardening_curve=curve)


@pytest.mark.parametrize(
    ("modulus", "rows", "is_total"),
    [
        (4670, [[0, 60], [0.005, 100], [0.02, 130], [0.2, 180]], False),
        (3000, [[0, 30], [0.01, 58], [0.1, 80]], False),
        (E, [[0, 150], [0.0005, 220], [0.002, 280], [0.3, 700]], False),
        (E, [[0, 200], [0.0002, 260], [0.002, 330], [0.2, 600]], False),
        (4670, [[0, 1], [0.0128, 60], [0.0264, 100], [0.2385, 180]], True),
        (4670, [[0, 15], [0.0096, 60], [0.0232, 100], [0.2353, 180]], True),
        (E, [[0, 60], [0.0015, 300], [0.1, 450]], True),
    ],
)
def test_a_steep_hardening_curve_is_not_a_preloaded_test(modulus, rows, is_total, caplog):
    sp.Plastic(E=modulus, nu=0.3, hardening_curve=rows)
    assert ("total strain" in caplog.text) == is_total
