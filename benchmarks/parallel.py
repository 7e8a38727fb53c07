"""Time studies and sharded plates on two workers. See docs/performance.md."""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, LocalCluster
from models import PANEL
from parts import parse

import fe2_driver as fe
from fe2_driver.parallel.sharding import ShardedMicrostate
from sca_plate import Section

VARIANTS = 16
REPEATS = 2

SHEET = PANEL | {
    "materials": {"steel": {"law": "elastic", "E": 200e3, "nu": 0.3}},
    "cell": {"kind": "laminate", "layers": PANEL["cell"]["layers"]},
    "analysis": {"increments": 1},
}


def seconds(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> float:
    start = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - start


def show(what: str, figure: str) -> None:
    print(f"{what:<58}{figure}", flush=True)


def time_study() -> None:
    """Whole studies, with the workers' start and every file, on a cached section."""
    study = fe.Study(sweep={"plate.divisions": [[16, 16]] * VARIANTS})
    times = []
    for workers in (1, 2):
        os.environ["SCA_PLATE_THREADS"] = str(workers)
        with tempfile.TemporaryDirectory() as out:
            times.append(seconds(fe.run_study, PANEL, study, out=out, workers=workers))
            assert len(list(Path(out).glob("variants/*/results.h5"))) == VARIANTS
    show(
        f"{VARIANTS} variants on one, and two, single-threaded workers",
        "{:.1f} s, {:.1f} s".format(*times),
    )
    show("  speed-up (at least 1.7)", f"{times[0] / times[1]:.2f}")


def time_shards() -> None:
    os.environ["SCA_PLATE_THREADS"] = "1"
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        os.environ["SCA_PLATE_THREADS"] = "2"
        runs = [[plate_run(where) for where in (None, client)] for _ in range(REPEATS)]
        local, sharded = (min(each, key=online) for each in zip(*runs, strict=True))
        distance = abs(sharded.displacements - local.displacements).max()
        show(
            "panel online: two threads, and two workers",
            f"{online(local):.2f} s, {online(sharded):.2f} s",
        )
        show("  slower by (at most 15 %)", f"{online(sharded) / online(local) - 1:.0%}")
        show(
            "  difference in the displacements", f"{distance / abs(local.displacements).max():.0e}"
        )
        show_costs(client, local)


def plate_run(scheduler: Client | None, divisions: int = 32) -> fe.Results:
    results = fe.run_case(PANEL, {"plate.divisions": [divisions] * 2}, scheduler=scheduler)
    assert isinstance(results, fe.Results) and results.summary["converged"]
    return results


def online(results: fe.Results) -> float:
    return results.summary["seconds"]["online"]


def show_costs(client: Client, panel: fe.Results) -> None:
    """What one Gauss point costs in one Newton iteration."""
    (section,) = panel.points.sections
    before, peak = panel.strains[8:10]
    one = section.microstate(1)
    response = one.trial(peak[:1])
    travelling = peak[:1].nbytes + sum(values.nbytes for values in vars(response).values())
    show(
        "bytes a point: on the worker, snapshot, each trial",
        f"{section.bytes_per_point:,}, {one.snapshot().nbytes:,}, {travelling}",
    )

    os.environ["SCA_PLATE_THREADS"] = "1"
    yielding = panel.maxima["plastic_strain"][9] > 0
    microstate = section.microstate(int(yielding.sum()))
    microstate.trial(before[yielding])
    microstate.commit()
    cost = seconds(microstate.trial, peak[yielding]) / len(microstate)
    show("a yielding point's trial on one core", f"{cost * 1e6:.0f} us")
    os.environ["SCA_PLATE_THREADS"] = "2"

    # The trial of an elastic sheet is next to no work, so its time is that of the transfer.
    sheet = fe.run_case({key: SHEET[key] for key in ("materials", "cell")}).section
    latency, large = (round_trip(client, sheet, count) for count in (2, 50_000))
    transfer = (large - latency) / 50_000
    show(
        "a round trip to the workers, and each point's transfer",
        f"{latency * 1e3:.1f} ms, {transfer * 1e6:.1f} us",
    )

    for divisions in (32, 128, 256):
        points, cost = plate_iteration(divisions)
        show(
            f"assembly and factorisation of {points:,} points",
            f"{cost / points * 1e6:.0f} us a point",
        )


def round_trip(client: Client, section: Section, count: int) -> float:
    microstate = ShardedMicrostate(client, section, count)
    return min(seconds(microstate.trial, np.zeros((count, 8))) for _ in range(6))


def plate_iteration(divisions: int) -> tuple[int, float]:
    """The plate's own work in an iteration is that of a whole elastic analysis."""
    summary = fe.run_case(SHEET, {"plate.divisions": [divisions] * 2}).summary
    return summary["gauss_points"], summary["seconds"]["online"]


if __name__ == "__main__":
    parts = {"study": time_study, "shards": time_shards}
    chosen = parse(argparse.ArgumentParser(description=__doc__), parts).parts
    plate_run(None, divisions=4)  # Fills the caches of the section and of the compiled kernels.
    for name in chosen or parts:
        parts[name]()
