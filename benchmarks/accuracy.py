"""Print each method's error against FE² on the full field. See docs/validation.md."""

import argparse
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from models import Case
from parts import parse
from small_plates import LOADS, UNSEEN, small_plate

import fe2_driver as fe

METHODS: dict[str, dict[str, Any]] = {
    "sca": {},
    "modal": {"section.method": "modal"},
    "0.01": {"section.tolerance": 0.01},
    "0.005": {"section.tolerance": 0.005},
    "check": {},
}
Answer = dict[str, np.ndarray]
Row = dict[str, Any]


def answer_of(results: fe.Results) -> Answer:
    force = np.array(results.summary.get("driving_force", []))
    return {"motion": results.displacements[:, :, :3], "force": force}


def error_of(answer: Answer, exact: Answer) -> float:
    """A run that collapses where the full field does not is 100 % off."""
    if answer["motion"].shape != exact["motion"].shape:
        return 1.0
    parts = (part for part in exact if exact[part].size)
    return max(np.abs(answer[x] - exact[x]).max() / np.abs(exact[x]).max() for x in parts)


def full_field(case: Case, file: Path, solid: bool) -> Answer:
    if not file.exists():
        results = fe.run_case(case, {"section.method": "fft", "section.solid": solid})
        assert results.summary["converged"]
        np.savez(file, **answer_of(results))
    return dict(np.load(file))


def measure(seed: int, method: str, folder: Path) -> Row:
    """From an empty cache. A check is measured against the solid cell."""
    case, is_check = small_plate(seed)[1], method == "check"
    is_solid = case["section"]["solid"]
    name = f"{seed}_solid" if is_check and not is_solid else seed
    exact = full_field(case, folder / f"{name}.npz", is_solid or is_check)
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, SCA_PLATE_CACHE=cache):
        results = fe.run_case(case, METHODS[method], check=is_check)
    summary = results.summary
    return {
        "solid": is_solid,
        "error": error_of(answer_of(results), exact),
        "stated": summary.get("check", {}).get("answer_error", np.nan),
        "passes": len(summary.get("passes", [None])),
        "seconds": sum(summary["seconds"].values()),
    }


def conclusions(method: str, rows: list[Row]) -> Iterable[str]:
    if method == "check":
        ratios = [row["stated"] / row["error"] for row in rows if row["error"] > 0.01]
        if ratios:
            low, middle, high = np.percentile(ratios, [0, 50, 100])
            yield f"stated / true, of {len(ratios)}: {low:.2f} to {high:.2f}, median {middle:.2f}"
        return
    for kind, is_solid in (("plate", False), ("solid", True)):
        own = [row for row in rows if row["solid"] == is_solid]
        if own:
            median, worst = 100 * np.percentile([row["error"] for row in own], [50, 100])
            seconds, passes = (
                np.median([row[key] for row in own]) for key in ("seconds", "passes")
            )
            yield (
                f"{len(own)} with a {kind} cell: median {median:.2f} %, worst {worst:.2f} %; "
                f"median {seconds:.1f} s in {passes:g} passes"
            )
    if tolerance := METHODS[method].get("section.tolerance"):
        within = [sum(row["error"] <= n * tolerance for row in rows) for n in (1, 2)]
        yield "within the tolerance: {}, and within twice it: {}, of {}".format(*within, len(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=UNSEEN, choices=range(len(LOADS)), metavar="N"
    )
    parser.add_argument(
        "--references", type=Path, metavar="DIR", help="keeps the full field's answers for later"
    )
    arguments = parse(parser, METHODS, "method")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.references or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for method in arguments.parts or METHODS:
            print(f"\n## {method}\n\n| seed | plate | error, % | stated, % | passes | s |")
            print("|---" * 6 + "|")
            rows = []
            for seed in arguments.seeds:
                rows.append(row := measure(seed, method, folder))
                print(
                    f"| {seed} | {small_plate(seed)[0]} | {100 * row['error']:.2f} | "
                    f"{100 * row['stated']:.2f} | {row['passes']} | {row['seconds']:.1f} |",
                    flush=True,
                )
            print("", *conclusions(method, rows), sep="\n")


if __name__ == "__main__":
    main()
