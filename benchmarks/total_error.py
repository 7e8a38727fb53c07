"""The parts of accuracy.py that compare a run with the converged plate. Each yields its lines."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from hurried_models import MODELS
from models import Case
from named_checks import CHECKS, HURRIED, HURRIED_DEFLECTIONS
from references import answer_of, error_of, errors_of, stored
from speed import toml_lines
from timing import in_units, peak_bytes

import fe2_driver as fe


def run_afresh(case: Case, overrides: dict[str, Any], check: bool = False) -> fe.Results:
    """Run from an empty offline cache."""
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, SCA_PLATE_CACHE=cache):
        return fe.run_case(case, overrides, check=check)


def table_row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def heading(*cells: str) -> str:
    return table_row(*cells) + "\n" + "|---" * len(cells) + "|"


def percent(fraction: float | None) -> str:
    return "" if fraction is None else f"{100 * fraction:.2f}"


def count_within(name: str, bound: float, errors: list[float]) -> str:
    once, twice = (sum(error <= n * bound for error in errors) for n in (1, 2))
    return f"within the {name}: {once}, and within twice it: {twice}, of {len(errors)}"


def named(arguments: argparse.Namespace) -> Iterator[str]:
    """Well-known hard cases, against published and converged values."""
    yield heading("model", "quantity", "result", "reference", "error, %", "stated total, %")
    target = {"accuracy": {"target": arguments.target}}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text("\n".join(toml_lines(HURRIED | target)))
        command = [sys.executable, "-m", "fe2_driver", "run", "case.toml", "--out", "out"]
        environment, start = os.environ | {"SCA_PLATE_CACHE": folder}, time.perf_counter()
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        seconds = time.perf_counter() - start
        summary = json.loads(Path(folder, "out", "summary.json").read_text("utf-8"))
    deflections = summary["probes"]["p0"]["w"]
    found = {"peak deflection": max(deflections), "permanent set": deflections[-1]}
    yield from _compared("hurried plate", found, HURRIED_DEFLECTIONS, summary)
    cost = f"{in_units(seconds)}, {peak_bytes(of_children=True) / 1e9:.2f} GB"
    yield table_row("hurried plate", "whole command", cost, "", "", "")
    for name, (case, expected) in CHECKS.items():
        summary = run_afresh(case | target, {}).summary
        found = {key: float(np.max(summary[key])) for key in expected}
        yield from _compared(name, found, expected, summary)


def _compared(
    name: str, found: dict[str, float], expected: dict[str, float], summary: Any
) -> Iterator[str]:
    for key, exact in expected.items():
        errors = percent(found[key] / exact - 1), percent(summary["error"]["total"])
        yield table_row(name, key.replace("_", " "), f"{found[key]:.4g}", f"{exact:.4g}", *errors)


def target(arguments: argparse.Namespace) -> Iterator[str]:
    """Each model with a target. The stress is compared where it is finite, but is not counted."""
    yield heading(
        *("model", "true error, %", "its uncertainty, %", "stated total, %", "within target"),
        *("true stress error, %", "stated, %", "elements", "passes", "s"),
    )
    errors, times, false_claims = {}, {}, []
    for name in arguments.models:
        exact, uncertainty = stored(name)
        start = time.perf_counter()
        results = run_afresh(MODELS[name].case, {"accuracy.target": arguments.target})
        times[name] = time.perf_counter() - start
        answer, summary, stated = answer_of(results), results.summary, results.summary["error"]
        errors[name] = error_of(answer, exact)
        if stated["within_target"] and errors[name] > arguments.target:
            false_claims.append(name)
        yield table_row(
            *(name, percent(errors[name]), percent(uncertainty), percent(stated["total"])),
            "yes" if stated["within_target"] else "no",
            *(percent(errors_of(answer, exact).get("safety")), percent(stated.get("stress"))),
            *(summary["elements"], len(summary["passes"]), f"{times[name]:.1f}"),
        )
    yield "\n" + count_within("target", arguments.target, list(errors.values()))
    yield f"said to be within the target, but not: {', '.join(false_claims) or 'none'}"
    for what, values, text in (("error, %", errors, percent), ("time", times, in_units)):
        worst, median = max(values, key=values.get), np.median(list(values.values()))
        yield f"{what}: median {text(median)}, worst {text(values[worst])} for {worst}"
    yield f"all together: {sum(times.values()):.0f} s"


def has_only_mesh_error(case: Case) -> bool:
    """Whether a case gives its mesh, and has neither a cell with a grid nor a time step."""
    has_mesh = "divisions" in case["plate"] or "mesh" in case["plate"]
    is_transient = case.get("analysis", {}).get("kind") == "transient"
    return has_mesh and case["cell"]["kind"] == "laminate" and not is_transient


def plain(arguments: argparse.Namespace) -> Iterator[str]:
    """The mesh error that a run states without a target."""
    yield heading("model", "true error, %", "stated mesh error, %", "stated / true", "elements")
    ratios = []
    for name in arguments.models:
        if has_only_mesh_error(MODELS[name].case):
            results = run_afresh(MODELS[name].case, {})
            error = error_of(answer_of(results), stored(name)[0])
            stated, elements = results.summary["error"]["mesh"], results.summary["elements"]
            ratios += [stated / error] * (error > 0.05)
            yield table_row(
                name, percent(error), percent(stated), f"{stated / error:.2f}", elements
            )
    if ratios:
        low, middle, high = np.percentile(ratios, [0, 50, 100])
        within = sum(1 / 3 <= ratio <= 3 for ratio in ratios)
        yield f"\nof {len(ratios)} with a true error over 5 %, within a factor of 3: {within}"
        yield f"stated / true: {low:.2f} to {high:.2f}, median {middle:.2f}"
