"""Print the true errors of runs. See docs/validation.md.

The parts named, target and plain compare with the converged plate, and run by default. The others
compare one method with FE² on the full field, on the same mesh and grid.
"""

import argparse
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from hurried_models import MODELS
from models import Case
from parts import parse
from small_plates import LOADS, UNSEEN, small_plate
from total_error import count_within, heading, named, percent, plain, run_afresh, table_row, target

import fe2_driver as fe

# `named` is first, since on Linux a child's peak memory starts from its parent's.
TOTAL = {part.__name__: part for part in (named, target, plain)}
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
    results = run_afresh(case, METHODS[method], check=is_check)
    summary = results.summary
    return {
        "solid": is_solid,
        "error": error_of(answer_of(results), exact),
        "stated": summary.get("check", {}).get("answer_error"),
        "passes": len(summary.get("passes", [None])),
        "seconds": sum(summary["seconds"].values()),
    }


def conclusions(method: str, rows: list[Row]) -> Iterable[str]:
    if method == "check":
        # A check that states no error counts as one that states zero.
        ratios = [(row["stated"] or 0) / row["error"] for row in rows if row["error"] > 0.01]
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
        yield count_within("tolerance", tolerance, [row["error"] for row in rows])


def compare_method(method: str, arguments: argparse.Namespace) -> Iterable[str]:
    yield heading("seed", "plate", "error, %", "stated, %", "passes", "s")
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.references or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for seed in arguments.seeds:
            rows.append(own := measure(seed, method, folder))
            errors = percent(own["error"]), percent(own["stated"])
            yield table_row(
                seed, small_plate(seed)[0], *errors, own["passes"], f"{own['seconds']:.1f}"
            )
    yield from ("", *conclusions(method, rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--target", type=float, default=0.02, help="of named and target")
    add(
        "--models",
        nargs="+",
        default=MODELS,
        choices=MODELS,
        metavar="NAME",
        help="of target and plain",
    )
    add(
        "--seeds",
        type=int,
        nargs="+",
        default=UNSEEN,
        choices=range(len(LOADS)),
        metavar="N",
        help="of the methods",
    )
    add("--references", type=Path, metavar="DIR", help="keeps the full field's answers for later")
    arguments = parse(parser, [*TOTAL, *METHODS])
    for part in arguments.parts or TOTAL:
        print(f"\n## {part}\n")
        for line in TOTAL[part](arguments) if part in TOTAL else compare_method(part, arguments):
            print(line, flush=True)


if __name__ == "__main__":
    main()
