"""Print the speed table, and plot error against time. See docs/performance.md.

A unit is one single-threaded Cholesky factorisation of order 192, timed in the same run.
"""

import argparse
import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure
from models import (
    PANEL,
    PATHS,
    THICK_SQUARE,
    cross,
    path_error,
    plain_weave,
    resultants,
    to_failure,
)
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_limits

import fe2_driver as fe
import sca_plate as sp

HERE = Path(__file__).parent
POINTS, INCREMENTS = 2048, 10

Row = tuple[str, str, str]
"""The work, what was measured, and its bound."""


@cache
def unit() -> float:
    factor = np.random.default_rng(0).normal(size=(192, 192))
    matrix = np.asfortranarray(factor @ factor.T + np.eye(192))
    with threadpool_limits(1):
        return min(timeit.repeat(lambda: dpotrf(matrix, lower=1), number=100, repeat=10)) / 100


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
    for name, options, bound in [
        ("`sca`, 32 clusters, Kirchhoff", {"clusters": 32, "theory": "kirchhoff"}, 1.5),
        ("`sca`, 32 clusters, Mindlin", {"clusters": 32}, 2.5),
        ("`modal`, Kirchhoff", {"method": "modal", "theory": "kirchhoff"}, 1.0),
        ("`modal`, Mindlin", {"method": "modal"}, 1.0),
    ]:
        section = sp.build_section(cross(80), **options)
        yield (
            f"a yielding point: {name}",
            f"{point_seconds(section) / unit():.2f} units",
            f"{bound}",
        )
        yield (
            "the same, elastic",
            f"{point_seconds(section, level=0.02) / unit():.3f} units",
            "0.05",
        )


def checked_run(case: dict[str, Any], **section: Any) -> tuple[fe.Results, str]:
    """A run from an empty cache, and its times and check error. Online is the best of two."""
    overrides = {f"section.{key}": value for key, value in section.items()}
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, SCA_PLATE_CACHE=folder):
        runs = [fe.run_case(case, overrides, check=check) for check in (False, True)]
    assert all(run.summary["converged"] for run in runs)
    offline = runs[0].summary["seconds"]["offline"]
    online = min(run.summary["seconds"]["online"] for run in runs)
    return runs[1], (
        f"offline {offline:.1f} s; online {online / unit():,.0f} units ({online:.1f} s); "
        f"check error {100 * runs[1].summary['check']['error']:.1f} %"
    )


def panel(_: argparse.Namespace) -> Iterator[Row]:
    for method, bound in (("sca", "100,000"), ("modal", "60,000; 3 %")):
        for clusters in (32, 64):
            _, figures = checked_run(PANEL, method=method, clusters=clusters)
            yield f"the panel: `{method}`, {clusters} clusters", figures, bound * (clusters == 32)


def square(_: argparse.Namespace) -> Iterator[Row]:
    full = fe.run_case(THICK_SQUARE, {"section.method": "fft"})
    exact, seconds = full.probes["centre"]["w"][[7, -1]], full.summary["seconds"]["online"]
    figures = "peak and permanent deflection {:.2f}, {:.2f}; online {:.0f} s"
    yield "the thick square: `fft`", figures.format(*exact, seconds), ""
    for method in ("sca", "modal"):
        run, figures = checked_run(THICK_SQUARE, method=method)
        errors = 100 * (run.probes["centre"]["w"][[7, -1]] / exact - 1)
        yield (
            f"the thick square: `{method}`",
            "{:+.1f} %, {:+.1f} %; ".format(*errors) + figures,
            "",
        )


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
            bound = (
                "2; cycle 3"
                if options.get("modes") == 48
                else "3; cycle 6"
                if options == {"clusters": 64}
                else ""
            )
            what = f"error on {', '.join(PATHS)}: {family}, {options['clusters']} clusters"
            yield what, ", ".join(f"{error:.1f}" for error in errors) + " %", bound
        axes.loglog(*np.transpose(curve), "o-", label=family.replace("`", ""))
    axes.axvline(point_seconds(full, 2, repeats=1) / unit(), color="k", label="fft, 80 x 80")
    axes.set(xlabel="units for a point and increment", ylabel="mean error against fft, %")
    axes.legend(title="numbers are clusters")
    figure.savefig(arguments.plot, dpi=110)


def fine(_: argparse.Namespace) -> Iterator[Row]:
    full, modal = (
        sp.build_section(cross(320), theory="kirchhoff", method=m) for m in ("fft", "modal")
    )
    ratio = point_seconds(full, 2, repeats=1) / point_seconds(modal)
    yield "a point of the 320 x 320 cross: `modal` against `fft`", f"{ratio:,.0f} times", "2,000"


def damage(_: argparse.Namespace) -> Iterator[Row]:
    for name, component, strain in (("tension", 0, 0.03), ("bending", 3, 0.15)):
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
    figure = f"{section.offline_seconds / unit():,.0f} units ({section.offline_seconds:.1f} s)"
    yield "offline stage of `sca`, 160 x 160, Mindlin", figure, "400,000"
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
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield "100,000 points: peak memory of a point", f"{peak / 1e8:.1f} kB", "40"
    yield "their time, while memory is traced", f"{seconds / unit():.2f} units", ""


def peer(python: str, *arguments: object) -> dict[str, float]:
    done = subprocess.run(
        [python, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def linear_plate() -> None:
    """Runs in a process of its own, like fedoo's, so that its memory can be told."""
    sheet = sp.Laminate(layers=[sp.Layer(material=sp.Elastic(E=200e3, nu=0.3), thickness=1)])
    section, run_plate = sp.build_section(sheet), fe.run_plate
    start = time.perf_counter()
    plate = fe.Plate(
        rectangle=(100, 100),
        divisions=(128, 128),
        section=section,
        supports=[fe.Support(on="boundary", kind="clamped")],
        loads=[fe.Pressure(value=1)],
    )
    deflection = run_plate(plate, fe.Static(increments=1)).displacements[0, :, 2].max()
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        json.dumps({"seconds": seconds, "peak_bytes": 1024 * peak, "centre_deflection": deflection})
    )


def peers(arguments: argparse.Namespace) -> Iterator[Row]:
    if arguments.cratepy:
        theirs = peer(arguments.cratepy, HERE / "peer_cratepy.py")["seconds_per_increment"]
        ours = point_seconds(sp.build_section(cross(80), clusters=32, theory="kirchhoff"))
        figure = f"{theirs / ours:,.0f} times ({1e3 * ours:.2f} ms, {1e3 * theirs:.0f} ms)"
        yield "a point at 32 clusters against cratepy", figure, "500"
    plate = peer(sys.executable, __file__, "--linear-plate")
    yield (
        "linear plate, 128 x 128",
        f"{plate['seconds']:.1f} s, {plate['peak_bytes'] / 1e9:.2f} GB",
        "",
    )
    for python in arguments.fedoo:
        fedoo = peer(python, HERE / "peer_fedoo.py")
        assert np.isclose(abs(fedoo["centre_deflection"]), plate["centre_deflection"], rtol=0.01)
        ratio, memory = fedoo["seconds"] / plate["seconds"], fedoo["peak_bytes"] / 1e9
        figure = f"{ratio:.1f} times ({fedoo['seconds']:.1f} s, {memory:.2f} GB)"
        yield f"against the fedoo of {python}", figure, "2, in less memory"


def main() -> None:
    # The peers come first: on Linux a child's peak memory starts from that of its parent.
    parts = {
        f.__name__: f
        for f in (peers, points, panel, square, accuracy, offline, damage, scaling, memory, fine)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(parts)}")
    parser.add_argument("--cratepy", metavar="PYTHON", help="an interpreter with cratepy")
    parser.add_argument(
        "--fedoo", metavar="PYTHON", nargs="+", default=[], help="interpreters with fedoo"
    )
    parser.add_argument("--plot", default="error_against_time.png", metavar="FILE")
    parser.add_argument("--linear-plate", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    logging.disable(logging.WARNING)
    if arguments.linear_plate:
        return linear_plate()
    print(f"A unit is {1e6 * unit():.0f} us; {sp.toolkit.thread_count()} threads.\n")
    print("| work | measured | bound |\n|---|---|---|")
    for name in arguments.parts or parts:
        for row in parts[name](arguments):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
