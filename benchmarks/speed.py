"""Print the speed table, and plot error against time. See docs/performance.md."""

import argparse
import json
import os
import tempfile
import tracemalloc
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure
from models import (
    PANEL,
    PATHS,
    SOLID_PATHS,
    SQUARES,
    STEEL,
    cross,
    path_error,
    peak,
    plain_weave,
    resultants,
    round_holes,
    to_failure,
)
from timing import HERE, Figures, Row, alone, command_seconds, in_units, peer, print_table, unit

import fe2_driver as fe
import sca_plate as sp

POINTS, INCREMENTS = 2048, 10
# Under this, a sheet without holes deflects about as far as the panel.
PLAIN_PRESSURE = 8.5
FAILURES = ("tension", 0, 0.03), ("bending", 3, 0.15)
METHODS = {"sca": {}, "modal": {"method": "modal"}, "tolerance": {"tolerance": 0.01}}


def yield_strains(section: sp.Section, count: int) -> np.ndarray:
    """Random directions, each with the energy of the cell stretched to the steel's yield strain.

    The cell's first point yields at about half of that.
    """
    stiffness = section.stiffness
    directions = np.random.default_rng(0).normal(size=(count, len(stiffness)))
    directions[:, 6:] *= 0.3
    directions *= 0.002 * np.sqrt(stiffness[0, 0]) / np.linalg.norm(directions, axis=1)[:, None]
    return directions @ np.linalg.inv(np.linalg.cholesky(stiffness))


def point_seconds(
    section: sp.Section, count: int = POINTS, level: float = 4.0, repeats: int = 2
) -> float:
    """The time of a point and increment, with its tangent, on the way to `level` times yield."""
    ends, best = level * yield_strains(section, count), np.inf
    for _ in range(repeats):
        microstate = section.microstate(count)
        with sp.toolkit.Stopwatch().running() as watch:
            for step in range(1, INCREMENTS + 1):
                microstate.trial(ends * step / INCREMENTS)
                microstate.commit()
        best = min(best, watch.seconds)
    assert (microstate.maxima()["plastic_strain"] > 0).tolist() == [level > 1] * count
    return best / (count * INCREMENTS)


def points(_: argparse.Namespace) -> Iterator[Row]:
    for name, options, target in [
        ("`sca`, 32 clusters, Kirchhoff", {"clusters": 32, "theory": "kirchhoff"}, 1.5),
        ("`sca`, 32 clusters, Mindlin", {"clusters": 32}, 2.5),
        ("`modal`, Kirchhoff", {"method": "modal", "theory": "kirchhoff"}, 1.0),
        ("`modal`, Mindlin", {"method": "modal"}, 1.0),
    ]:
        section = sp.build_section(cross(80), **options)
        yield (
            f"a yielding point: {name}",
            f"{point_seconds(section) / unit():.2f} units",
            f"{target}",
        )
        yield (
            "the same, elastic",
            f"{point_seconds(section, level=0.02) / unit():.3f} units",
            "0.05",
        )


def timed_run(case: dict[str, Any], **section: Any) -> tuple[fe.Results, str]:
    """A run from an empty cache, and its times."""
    overrides = {f"section.{key}": value for key, value in section.items()}
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, SCA_PLATE_CACHE=folder):
        run = fe.run_case(case, overrides)
    assert run.summary["converged"]
    seconds = run.summary["seconds"]
    return run, f"offline {seconds['offline']:.1f} s; online {in_units(seconds['online'])}"


def panel_rows(case: dict[str, Any], targets: dict[tuple[str, int], str]) -> Iterator[Row]:
    """Each method and number of clusters, beside a plain sheet of the same steel."""
    cell = {"kind": "laminate", "layers": case["cell"]["layers"]}
    plain = fe.run_case(case | {"cell": cell, "section": {}}, {"loads.0.value": PLAIN_PRESSURE})
    seconds = plain.summary["seconds"]["online"]
    yield "the panel without holes", f"online {in_units(seconds)}", ""
    for (method, clusters), target in targets.items():
        run, figures = timed_run(case, method=method, clusters=clusters)
        ratio = run.summary["seconds"]["online"] / seconds
        yield f"the panel: `{method}`, {clusters} clusters", f"{figures}: {ratio:.1f} times", target


def panel(_: argparse.Namespace) -> Iterator[Row]:
    targets = {("sca", 32): "35,000", ("sca", 64): "70,000", ("modal", 32): "27,000"}
    yield from panel_rows(PANEL, targets | {("modal", 64): ""})
    figures = timed_run(PANEL | {"analysis": PANEL["analysis"] | {"large_deflection": True}})[1]
    yield "the panel: `sca`, 32 clusters, stretched by its large deflection", figures, ""


def solid_panel(_: argparse.Namespace) -> Iterator[Row]:
    targets = {("sca", 32): "120,000", ("sca", 128): "120,000", ("modal", 128): ""}
    return panel_rows(PANEL | {"section": {"solid": True}}, targets)


def panel_tolerance(_: argparse.Namespace) -> Iterator[Row]:
    """The second run finds its last section in the cache, and so is the last pass alone."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, SCA_PLATE_CACHE=folder):
        first, last = (
            fe.run_case(PANEL, {"section.solid": True, "section.tolerance": 0.01}).summary
            for _ in range(2)
        )
    points = ", ".join(str(each["points"]) for each in first["passes"])
    whole = in_units(first["seconds"]["offline"] + first["seconds"]["online"])
    yield f"the solid panel with a tolerance, in passes of {points} points", whole, ""
    yield "its last pass", in_units(last["seconds"]["online"]), "30,000"


def whole_command(_: argparse.Namespace) -> Iterator[Row]:
    """With imports and output files. The kernels have been compiled by the first of two runs."""
    case = SQUARES["thick"][0]
    for _run in range(2):
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "cell.npy"), case["cell"]["file"])
            own = case | {"section": {"solid": True, "tolerance": 0.01}}
            own["cell"] = case["cell"] | {"file": "cell.npy"}
            Path(folder, "case.toml").write_text("\n".join(toml_lines(own)))
            seconds = command_seconds(folder, "run", "case.toml")
    yield "`sca-plate run` on the thick square, with a tolerance", in_units(seconds), "200,000"


def toml_lines(table: dict[Any, Any]) -> Iterator[str]:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(toml_lines(value))} }}"
        return f"[{', '.join(map(text, value))}]" if isinstance(value, list) else json.dumps(value)

    return (f"{key} = {text(value)}" for key, value in table.items())


def squares(_: argparse.Namespace) -> Iterator[Row]:
    targets = {("thick", "sca"): "8 %", ("thick", "tolerance"): "3 %", ("soft", "tolerance"): "5 %"}
    for (name, (case, resolved)), solid in product(SQUARES.items(), (True, False)):
        for method, options in METHODS.items():
            run, figures = timed_run(case, solid=solid, **options)
            errors = 100 * (run.probes["centre"]["w"][[*range(8), -1]] - resolved) / max(resolved)
            yield (
                f"the {name} square: {'solid' if solid else 'plate'} cell, `{method}`",
                f"peak {errors[7]:+.1f} %, permanent {errors[8]:+.1f} %, worst step "
                f"{np.abs(errors).max():.1f} % of the peak; {figures}",
                targets.get((name, method), "") if solid else "",
            )


def plate_cell_square(_: argparse.Namespace) -> Iterator[Row]:
    """The soft square on a coarser mesh, which the full field can afford."""
    case = SQUARES["soft"][0] | {"plate": {"rectangle": [24, 24], "divisions": [6, 6]}}
    full = fe.run_case(case, {"section.method": "fft"})
    exact, seconds = full.probes["centre"]["w"][[7, -1]], full.summary["seconds"]["online"]
    figures = "peak and permanent deflection {:.2f}, {:.2f}; online {:.0f} s"
    yield "the soft square, 6 x 6: `fft`", figures.format(*exact, seconds), ""
    for method, options in METHODS.items():
        run, figures = timed_run(case, **options)
        errors = 100 * (run.probes["centre"]["w"][[7, -1]] / exact - 1)
        yield f"the same: `{method}`", "{:+.1f} %, {:+.1f} %; ".format(*errors) + figures, ""


def limit_loads(_: argparse.Namespace) -> Iterator[Row]:
    """To 30 times the yield strain. The load is the work of the resultants on the strain."""
    ends = {
        "stretch": [6, 0, 0, 0, 0, 0, 0, 0],
        "stretch with contraction": [6, -1.8, 0, 0, 0, 0, 0, 0],
        "bend": [0, 0, 0, 6, 0, 0, 0, 0],
        "twist": [0, 0, 0, 0, 0, 12, 0, 0],
        "bend and Q": [0, 0, 0, 6, 0, 0, 2, 0],
    }
    strains = np.multiply.outer(np.arange(1, 31) / 3000, list(ends.values()))
    layers, steps = [sp.Layer(material=STEEL.replace(hardening=0), thickness=2)], np.ones(30)
    for name, cell in (("round", round_holes(32)), ("cross", cross(32))):
        section = sp.build_section(cell.replace(layers=layers))
        exact = sp.SectionTrainer(section).learn(strains, steps)[-1]
        ours = sp.replay(section, strains[:-1], steps[1:]).trial(strains[-1]).resultants
        errors = 100 * (np.vecdot(ours, strains[-1]) / np.vecdot(exact, strains[-1]) - 1)
        what = f"no hardening, {name} hole: limit load in {', '.join(ends)}"
        yield what, ", ".join(f"{error:+.1f}" for error in errors) + " %", ""


def solid_accuracy(_: argparse.Namespace) -> Iterator[Row]:
    full = sp.build_section(round_holes(24), solid=True, method="fft")
    exact = {name: resultants(full, path) for name, path in SOLID_PATHS.items()}
    for method, clusters in product(("sca", "modal"), (64, 128, 256)):
        section = sp.build_section(round_holes(24), solid=True, method=method, clusters=clusters)
        errors = [
            100 * path_error(full.stiffness, resultants(section, path), exact[name])
            for name, path in SOLID_PATHS.items()
        ]
        yield (
            f"solid cell, error on {', '.join(SOLID_PATHS)}: `{method}`, {clusters} clusters",
            ", ".join(f"{error:.1f}" for error in errors)
            + f" %; a point takes {point_seconds(section, 512) / unit():.1f} units",
            "",
        )


def large_weave() -> Figures:
    carbon = sp.Orthotropic(E1=159520, E2=11660, nu12=0.267, nu23=0.47, G12=3813)
    cell = plain_weave((128, 128, 32)).replace(yarn=carbon, matrix=sp.Elastic(E=3170, nu=0.35))
    return {"seconds": sp.build_section(cell, solid=True, cache=False).offline_seconds}


def solid_offline(_: argparse.Namespace) -> Iterator[Row]:
    weave = alone(large_weave)
    figure = f"{in_units(weave['seconds'])}, {weave['peak_bytes'] / 1e9:.1f} GB"
    yield "elastic section of a solid weave, 128 x 128 x 32", figure, "400,000; 4 GB"
    for name, cell in (("round holes", round_holes(32)), ("weave", plain_weave((32, 32, 8)))):
        seconds = sp.build_section(cell, solid=True, cache=False).offline_seconds
        yield f"offline stage of `sca`, solid {name}, 32 x 32 x 8", in_units(seconds), "150,000"


def solid_damage(_: argparse.Namespace) -> Iterator[Row]:
    for name, component, strain in FAILURES:
        full, *reduced = (
            peak(
                sp.build_section(plain_weave((16, 16, 8)), solid=True, **options),
                to_failure(component, strain),
                component,
            )
            for options in ({"method": "fft"}, {}, {"clusters": 256})
        )
        errors = ", ".join(f"{100 * (each / full - 1):+.1f} %" for each in reduced)
        what = f"a solid weave in {name}: peak of `fft`; `sca` with 128, 256 clusters"
        yield what, f"{full:.4g}; {errors}", "5 %"


def accuracy(arguments: argparse.Namespace) -> Iterator[Row]:
    full = sp.build_section(cross(80), theory="kirchhoff", method="fft")
    exact = {name: resultants(full, path) for name, path in PATHS.items()}
    families = {
        "`sca`, uniform": [{"reference": "uniform", "clusters": n} for n in (32, 64, 128)],
        "`sca`": [{"clusters": n} for n in (16, 32, 64, 128)],
        "`modal`": [
            {"method": "modal", "clusters": n, "modes": m}
            for n, m in ((32, 32), (64, 48), (128, 64))
        ],
    }
    targets = {("`sca`", 64): "3; cycle 6", ("`modal`", 64): "2; cycle 3"}
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for family, members in families.items():
        curve = []
        for options in members:
            section = sp.build_section(cross(80), theory="kirchhoff", **options)
            errors = [
                100 * path_error(full.stiffness, resultants(section, path), exact[name])
                for name, path in PATHS.items()
            ]
            count = 16 if "reference" in options else 512
            curve.append((point_seconds(section, count, repeats=1) / unit(), np.mean(errors)))
            axes.annotate(options["clusters"], curve[-1], (4, 4), textcoords="offset points")
            target = targets.get((family, options["clusters"]), "")
            what = f"error on {', '.join(PATHS)}: {family}, {options['clusters']} clusters"
            yield what, ", ".join(f"{error:.1f}" for error in errors) + " %", target
        axes.loglog(*np.transpose(curve), "o-", label=family.replace("`", ""))
    axes.axvline(point_seconds(full, 2, repeats=1) / unit(), color="k", label="fft, 80 x 80")
    axes.set(xlabel="units for a point and increment", ylabel="mean error against fft, %")
    axes.legend(title="numbers are clusters")
    figure.savefig(arguments.plot, dpi=110)


def fine(_: argparse.Namespace) -> Iterator[Row]:
    full, modal = (
        sp.build_section(cross(320), theory="kirchhoff", method=m, cache=False)
        for m in ("fft", "modal")
    )
    yield "training `modal` on the 320 x 320 cross", in_units(modal.offline_seconds), "1,000,000"
    ratio = point_seconds(full, 2, repeats=1) / point_seconds(modal)
    yield "a point of the 320 x 320 cross: `modal` against `fft`", f"{ratio:,.0f} times", "2,000"


def damage(_: argparse.Namespace) -> Iterator[Row]:
    for name, component, strain in FAILURES:
        peaks, seconds = [], []
        for method in ("sca", "fft"):
            section = sp.build_section(plain_weave(), method=method)
            with sp.toolkit.Stopwatch().running() as watch:
                peaks.append(resultants(section, to_failure(component, strain))[:, component].max())
            seconds.append(watch.seconds)
        yield (
            f"a weave in {name}: peak of `sca` against `fft`",
            f"{100 * (peaks[0] / peaks[1] - 1):+.1f} %",
            "5 %",
        )
        yield (
            "its speed",
            "{:.0f} times ({:.1f} s, {:.0f} s)".format(seconds[1] / seconds[0], *seconds),
            "20",
        )


def offline(_: argparse.Namespace) -> Iterator[Row]:
    section = sp.build_section(cross(160), cache=False)
    yield "offline stage of `sca`, 160 x 160, Mindlin", in_units(section.offline_seconds), "400,000"
    with tempfile.TemporaryDirectory() as folder:
        section.save(Path(folder, "cross.h5"))
        seconds = sp.load_section(Path(folder, "cross.h5")).offline_seconds
    yield "loading it", f"{seconds / unit():,.0f} units", "3,000"


def scaling(_: argparse.Namespace) -> Iterator[Row]:
    section = sp.build_section(cross(80), clusters=32)
    # Equal work on both sides, and in turn, so that a slow spell of the machine hits both.
    counts = (5 * [POINTS] + [10 * POINTS]) + 5 * [POINTS]
    times = [point_seconds(section, count, repeats=1) for count in counts]
    large, small = times.pop(5), np.mean(times)
    yield "ten times the Gauss points", f"{10 * large / small:.1f} times the time", "11"


def memory(_: argparse.Namespace) -> Iterator[Row]:
    section = sp.build_section(cross(80), clusters=32)
    tracemalloc.start()
    seconds = point_seconds(section, 100_000, repeats=1)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield "100,000 points: peak memory of a point", f"{most / 1e8:.1f} kB", "40"
    yield "their time, while memory is traced", f"{seconds / unit():.2f} units", ""


def cratepy(arguments: argparse.Namespace) -> Iterator[Row]:
    if arguments.cratepy:
        theirs = peer(arguments.cratepy, HERE / "peer_cratepy.py")["seconds_per_increment"]
        ours = point_seconds(sp.build_section(cross(80), clusters=32, theory="kirchhoff"))
        figure = f"{theirs / ours:,.0f} times ({1e3 * ours:.2f} ms, {1e3 * theirs:.0f} ms)"
        yield "a point at 32 clusters against cratepy", figure, "500"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cratepy", metavar="PYTHON", help="an interpreter with cratepy")
    parser.add_argument(
        "--plot", default="error_against_time.png", metavar="FILE", help="for `accuracy`"
    )
    usual = [solid_offline, cratepy, points, panel, solid_panel, squares, whole_command]
    usual += [plate_cell_square, accuracy, solid_accuracy, limit_loads, offline, damage]
    print_table(parser, [*usual, scaling, memory, fine], [solid_damage, panel_tolerance])
