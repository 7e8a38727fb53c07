import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.solvers.time_integration import Motion

STEEL = {"E": 200e3, "nu": 0.3, "density": 7.85e-9, "expansion": 12e-6}
PLASTIC = sp.Plastic(**STEEL, yield_stress=250, hardening=2e3)
# That of a sheet of unit mass on a foundation of 4 pi², which moves as one body.
PERIOD = 1.0


@pytest.fixture
def oscillator(kit):
    soil = fe.Support(on={"box": [0, 0, 1, 1]}, spring={"w": 4 * np.pi**2}, name="soil")
    load = fe.Pressure(name="p", value=0.04 * np.pi**2)
    return fe.Plate(
        rectangle=(1, 1),
        divisions=(1, 1),
        section=kit.section(1.0),
        supports=[soil],
        loads=[load],
        probes={"centre": (0.5, 0.5)},
    )


def panel(kit, material=PLASTIC, pressure=1.5, **more):
    mesh = fe.meshes.rectangle_mesh((200, 200), (4, 4))
    loads = [fe.Pressure(name="p", value=pressure)]
    return kit.pressed(mesh, kit.section(5.0, material=material), "pinned", loads=loads, **more)


def deflection(plate, analysis):
    results = fe.run_plate(plate, analysis)
    return results.time, results.probes["centre"]["w"], results.summary


def test_nafems_21t(kit):
    section = kit.section(1.0, material=sp.Elastic(E=200e9, nu=0.3, density=8000))
    plate = kit.pressed(fe.meshes.rectangle_mesh((10, 10), (16, 16)), section, "simple", 1e6)
    damping = fe.Damping(mass=5.772, stiffness=6.929e-5)
    time, w, summary = deflection(
        plate, fe.Transient(duration=0.012, increments=120, damping=damping)
    )
    assert (w.max(), time[w.argmax()]) == pytest.approx((4.601e-3, 0.01063), rel=0.015)
    assert not summary["warnings"]


@pytest.mark.parametrize("radius", [0.0, 0.5, 1.0])
def test_a_damped_oscillator_converges_with_the_square_of_the_step(oscillator, radius):
    errors = []
    for steps in (8, 16):
        analysis = fe.Transient(
            duration=1.5,
            increments=12,
            substeps=steps,
            damping={"mass": 0.4 * np.pi},
            spectral_radius=radius,
        )
        time, w, _ = deflection(oscillator, analysis)
        phase, ratio = 2 * np.pi * np.sqrt(0.99) * time, 0.1 / np.sqrt(0.99)
        exact = 0.01 * (1 - np.exp(-0.2 * np.pi * time) * (np.cos(phase) + ratio * np.sin(phase)))
        errors.append(np.abs(w - exact).max() / 0.01)
    assert errors[1] < 0.01
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("radius", [0.5, 0.9, 1.0])
def test_the_spectral_radius_is_what_a_long_step_leaves(oscillator, radius):
    analysis = fe.Transient(
        duration=4e5, increments=40, initial_velocity=(0, 0, 0.01), spectral_radius=radius, loads={}
    )
    summary = deflection(oscillator, analysis)[2]
    energy = np.add(summary["energy"]["kinetic"], summary["energy"]["strain"])
    # The method's three roots coincide, which slows the decay by a power of the time.
    assert np.sqrt(energy[-1] / energy[-2]) == pytest.approx(radius, rel=0.06)
    assert any("changed the energy" in text for text in summary["warnings"]) == (radius < 1)


def test_a_ramp_from_a_table_or_a_file(oscillator, tmp_path):
    (tmp_path / "ramp.csv").write_text("time,factor\n0,0\n1,1\n")
    for history in ([[0, 0], [PERIOD, 1]], tmp_path / "ramp.csv"):
        analysis = fe.Transient(duration=2, increments=20, substeps=10, loads={"p": history})
        time, w, summary = deflection(oscillator, analysis)
        exact = 0.01 * np.where(time < 1, time - np.sin(2 * np.pi * time) / (2 * np.pi), 1)
        assert w == pytest.approx(exact, abs=1e-5)
        assert summary["loads"]["p"] == pytest.approx(np.minimum(time, 1))


def test_a_load_let_go_swings_about_zero_and_the_motion_carries_on(oscillator):
    swing = fe.Transient(duration=0.3, increments=30, loads={"p": 0})
    steps = [fe.Static(loads={"p": 1}, increments=1), swing, swing.replace(loads=None)]
    time, w, summary = deflection(oscillator, steps)
    assert w == pytest.approx(0.01 * np.cos(2 * np.pi * (time - 1)), abs=2e-5)
    assert np.abs(summary["steps"][2]["energy"]["numerical"]).max() < 1e-3 * 2 * np.pi**2 * 0.01**2
    assert np.array(summary["reactions"]["soil"])[:, 2] == pytest.approx(-4 * np.pi**2 * w)


@pytest.mark.parametrize("steps", [1, 3])
def test_a_free_plate_falls(oscillator, steps):
    plate = oscillator.replace(supports=[], loads=[fe.Gravity(acceleration=(1, 0, -2))])
    fall = fe.Transient(duration=2 / steps, increments=2, substeps=2)
    results = fe.run_plate(plate, [fall.replace(initial_velocity=(0, 1, 0)), *[fall] * (steps - 1)])
    np.testing.assert_allclose(results.displacements[-1] - (2, 2, -4, 0, 0), 0, atol=1e-8)
    assert not results.summary["warnings"]


def test_shaken_supports_are_the_same_as_gravity_in_their_frame(kit):
    times, speed = np.linspace(0, 0.05, 2001), 2 * np.pi * 20
    rim = fe.Support(name="rim", on="boundary", fix={"w": 0.3})
    weight = fe.Gravity(name="g", acceleration=(0, 0, -0.3 * speed**2))
    plate = panel(kit, sp.Elastic(**STEEL)).replace(
        supports=[rim], loads=[weight], divisions=(8, 8), rectangle=(200, 200), mesh=None
    )
    shaken, still = (
        fe.run_plate(
            plate,
            fe.Transient(
                duration=0.05,
                increments=80,
                damping={"stiffness": 5e-4},
                loads={name: np.column_stack([times, factors])},
            ),
        )
        for name, factors in (("rim", 1 - np.cos(speed * times)), ("g", np.cos(speed * times)))
    )
    for part in (lambda x: x.maxima["von_mises"][40:], lambda x: x.reaction[40:, 2]):
        assert part(shaken) == pytest.approx(part(still), abs=0.03 * np.abs(part(still)).max())
    assert (
        np.abs(shaken.resultants[40:, :, 6]).max() < 1.1 * np.abs(still.resultants[40:, :, 6]).max()
    )
    ours, theirs = (x.increments[-1].energy for x in (shaken, still))
    assert ours["damping"] == pytest.approx(theirs["damping"], rel=0.03)


@pytest.mark.parametrize(
    ("increments", "substeps", "words"),
    [(40, 2, None), (6, 1, "too long for the motion"), (2, 40, "reach only 0 %")],
)
def test_long_steps_and_rare_reports_are_warned_of(oscillator, increments, substeps, words):
    analysis = fe.Transient(duration=2, increments=increments, substeps=substeps, spectral_radius=1)
    summary = fe.run_plate(oscillator, analysis, check=True).summary
    assert [words in text for text in summary["warnings"]] == [True] * bool(words)
    assert ("from the time steps" in summary["check"]["advice"]) == bool(words)


def test_springs_do_no_inelastic_work(kit, oscillator):
    section = kit.section(1.0, material=sp.Plastic(E=1000, nu=0.3, yield_stress=9, density=1))
    results = fe.run_plate(
        oscillator.replace(section=section), fe.Transient(duration=0.5, increments=20)
    )
    energy = results.increments[-1].energy
    assert abs(energy["inelastic"]) < 1e-6 * energy["strain"]


def test_a_shaken_support_sends_a_wave_down_a_bar(kit):
    section = kit.section(0.1, material=sp.Elastic(E=4.0, nu=0, density=1.0))
    shaker = fe.Support(on="left", fix={"u": 0.01}, name="shaker")
    plate = fe.Plate(rectangle=(2, 1), divisions=(100, 1), section=section, supports=[shaker])
    times = np.linspace(0, 0.8, 161)
    history = np.column_stack([times, times**3])
    analysis = fe.Transient(duration=0.8, increments=8, substeps=20, loads={"shaker": history})
    results = fe.run_plate(plate, analysis)
    speed, impedance = 0.03 * results.time**2, 0.1 * np.sqrt(4.0)
    assert results.reactions["shaker"][2:, 0] == pytest.approx(impedance * speed[2:], rel=0.04)
    energy = results.increments[-1].energy
    work = impedance * 0.03**2 * 0.8**5 / 5
    assert (energy["external"], 2 * energy["kinetic"]) == pytest.approx((work, work), rel=0.01)


@pytest.mark.parametrize("large", [False, True])
def test_the_energy_of_an_undamped_plastic_pulse(kit, large):
    plate, history = panel(kit), [[0, 0], [2e-4, 1], [6e-4, 0]]
    analysis = fe.Transient(
        duration=2e-3, increments=100, loads={"p": history}, large_deflection=large
    )
    results = fe.run_plate(plate, analysis)
    energy = {name: np.array(x) for name, x in results.summary["energy"].items()}
    forces = np.outer([0, *results.summary["loads"]["p"]], plate.layout.patterns["p"].forces)
    moves = np.diff(results.displacements.reshape(100, -1), axis=0, prepend=0)
    work = np.cumsum(np.vecdot(moves, (forces[1:] + forces[:-1]) / 2))
    assert energy["external"] == pytest.approx(work, abs=1e-9 * work[-1])
    stored = energy["kinetic"] + energy["strain"] + energy["inelastic"]
    assert stored == pytest.approx(work, abs=0.01 * work[-1])
    assert energy["inelastic"][-1] > 0.3 * work[-1]


def test_the_inelastic_energy_of_a_bar_is_its_plastic_work(kit):
    section = kit.section(1.0, material=PLASTIC.replace(hardening=0.0))
    supports = [fe.Support(on="left", fix={"u": 0})]
    plate = fe.Plate(rectangle=(100, 1), divisions=(4, 1), section=section, supports=supports)
    analysis = fe.Transient(
        duration=6e-5, increments=6, substeps=20, initial_velocity=(lambda x, y: 400 * x, 0, 0)
    )
    last = fe.run_plate(plate, analysis).increments[-1]
    work = 250 * last.points.areas @ last.maxima["plastic_strain"]
    assert last.energy["inelastic"] == pytest.approx(work, rel=0.01)


def test_damping_and_heat_are_in_the_balance(kit):
    plate = panel(kit, sp.Elastic(**STEEL)).replace(loads=[fe.Temperature(difference=20, value=5)])
    damping = {"mass": 2000, "stiffness": 2e-5}
    analysis = fe.Transient(duration=1e-2, increments=10, substeps=20, damping=damping)
    _, w, summary = deflection(plate, analysis)
    assert w[-1] == pytest.approx(kit.deflection(plate), rel=1e-3)
    assert abs(summary["energy"]["numerical"][-1]) < 0.02 * summary["energy"]["damping"][-1]


def test_a_pulse_between_two_steps_is_not_missed_in_silence(oscillator):
    analysis = fe.Transient(
        duration=1, increments=10, loads={"p": [[0.02, 0], [0.04, 1], [0.06, 0]]}
    )
    assert "miss part of the history of 'p'" in deflection(oscillator, analysis)[2]["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"loads": {"p": [[0, 0], [2, 1], [1, 0]]}}, "loads.p.2"),
        ({"loads": {"p": [[0, 0, 1]]}}, "loads.p"),
        ({"loads": {"p": float("nan")}}, "loads.p.0.1"),
        ({"loads": {"p": "none.csv"}}, "loads.p"),
        ({"damping": {"mass": -1}}, "damping.mass"),
        ({"spectral_radius": 1.1}, "spectral_radius"),
    ],
)
def test_mistakes(keys, key):
    with pytest.raises(sp.InputError) as caught:
        fe.Transient(duration=1, **keys)
    assert caught.value.key == key


def test_a_history_that_cannot_fit_in_memory_is_refused(kit):
    with pytest.raises(sp.InputError, match="1,000,000,000 time steps"):
        fe.Transient(duration=1, increments=100_000, substeps=10_000).solve(panel(kit))


def test_heating_a_held_plate_does_work_on_it(kit):
    plate = panel(kit, sp.Elastic(**STEEL)).replace(loads=[fe.Temperature(name="heat", value=5)])
    analysis = fe.Transient(duration=1, increments=2, loads={"heat": [[0, 0], [1, 1]]})
    energy = fe.run_plate(plate, analysis).increments[-1].energy
    expected = 200e3 / (1 - 0.3) * (5 * 12e-6) ** 2 * 200 * 200 * 5
    assert (energy["external"], energy["strain"]) == pytest.approx((expected, expected))


def test_a_support_that_drags_a_plate_feels_its_damping(oscillator):
    drag = fe.Support(on="boundary", fix={"w": 0.1}, name="drag")
    history = {"drag": [[0, 0], [1, 1]]}
    analysis = fe.Transient(duration=1, increments=2, loads=history, damping={"mass": 3})
    results = fe.run_plate(oscillator.replace(supports=[drag], loads=[]), analysis)
    assert results.reactions["drag"][:, 2] == pytest.approx(0.3)


def test_a_plate_with_a_heavy_face_falls_without_turning(kit, oscillator):
    light, heavy = (
        sp.Layer(material=kit.elastic.replace(density=x), thickness=0.5) for x in (1, 9)
    )
    section = sp.build_section(sp.Laminate(layers=[light, heavy]))
    plate = oscillator.replace(
        section=section, supports=[], loads=[fe.Gravity(acceleration=(1e-3, 0, 0))]
    )
    last = fe.run_plate(plate, fe.Transient(duration=2, increments=2)).increments[-1]
    np.testing.assert_allclose(last.displacements - (2e-3, 0, 0, 0, 0), 0, atol=1e-10)
    assert last.iterations <= 2


def test_a_step_that_fails_is_taken_in_two_halves(oscillator, monkeypatch):
    analysis = fe.Transient(duration=1, increments=5, spectral_radius=1)
    halves = deflection(oscillator, analysis.replace(substeps=2))[1]
    evaluate = Motion.evaluate
    monkeypatch.setattr(Motion, "evaluate", lambda *a: evaluate(*a) if a[3] < 0.15 else None)
    assert deflection(oscillator, analysis)[1] == pytest.approx(halves)


@pytest.mark.parametrize(
    ("at", "force", "velocity", "warning"),
    [
        ((0, 0), 1.0, None, "on held nodes"),
        ((100, 100), 0.0, None, "has no load"),
        ((100, 100), 1.0, None, None),
        ((0, 0), 1.0, (0, 0, 1), None),
    ],
)
def test_a_plate_that_nothing_moves_is_warned_of(kit, caplog, at, force, velocity, warning):
    plate = panel(kit).replace(loads=[fe.PointLoad(at=at, force=(0, 0, force))])
    fe.Transient(duration=1e-6, increments=1, initial_velocity=velocity).solve(plate)
    assert [warning in text for text in caplog.messages] == [True] * bool(warning)
