"""Compute the converged answers of hurried_models.py, and store them in references.json.

No run here has a target. Each answer is extrapolated from plain runs with a solid cell, on graded
meshes of the exact surface. The mesh, the cell's grid and the increments are each halved twice
while the other two are kept, and the three corrections are added.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from hurried_models import MATERIALS, MODELS, Model, Series
from models import Case
from parts import parse

import fe2_driver as fe

FILE = Path(__file__).with_suffix(".json")
LEVELS = (1, 2, 4)
# The tolerance of a cell that yields, against its full field. Chosen: a tenth of the usual target.
TOLERANCE = 0.002

Answer = dict[str, np.ndarray]


def answer_of(results: fe.Results, stride: int = 1) -> Answer:
    """The quantities that are compared, at every `stride`-th increment."""
    summary = results.summary
    if not summary["converged"]:
        return {"limit": np.array(summary.get("last_load_factor", 0.0))}
    probes = [[probe[name] for name in "uvw"] for probe in summary.get("probes", {}).values()]
    histories = {
        "probes": probes,
        "largest": summary.get("largest_displacement", []),
        "force": summary.get("driving_force", []),
    }
    answer = {key: np.array(rows)[..., stride - 1 :: stride] for key, rows in histories.items()}
    answer["modes"] = np.array(summary.get("frequencies", []) + summary.get("buckling_factors", []))
    answer["safety"] = np.array(summary.get("factor_of_safety", []))
    return {key: values for key, values in answer.items() if values.size}


def errors_of(answer: Answer, exact: Answer) -> dict[str, float]:
    """The relative error of each quantity. One that is missing, as after a collapse, is 100 %."""
    errors = dict.fromkeys(exact, 1.0)
    for key, values in exact.items():
        if key in answer and answer[key].shape == values.shape:
            miss, size = np.abs(answer[key] - values), np.abs(values)
            if key == "probes":
                miss, size = np.linalg.norm(miss, axis=1), exact["largest"]
            errors[key] = float(np.max(miss / (size if key == "modes" else size.max())))
    return errors


def error_of(answer: Answer, exact: Answer) -> float:
    """The error of the answer as docs/guides/accuracy.md defines it, so without the stress."""
    return max(error for key, error in errors_of(answer, exact).items() if key != "safety")


def stored(name: str) -> tuple[Answer, float]:
    """The converged answer of a model, and its uncertainty."""
    entry: Any = MODELS[name].reference
    if isinstance(entry, Series):
        entry = json.loads(FILE.read_text("utf-8"))[name]
    answer = {key: np.array(values) for key, values in entry.items() if key != "uncertainty"}
    return answer, float(np.linalg.norm(list(entry.get("uncertainty", {}).values())))


def extrapolated(answers: Sequence[Answer]) -> tuple[Answer, float]:
    """Richardson's limit of three answers, and its uncertainty.

    The order is the observed one, but from 1 to 2. The uncertainty is half of the extrapolation.
    """
    coarse, middle, fine = answers
    first, second = errors_of(coarse, middle), errors_of(middle, fine)
    limit = {}
    for key in fine:
        ratio = np.clip(first[key] / max(second[key], 1e-12), 2, 4)
        limit[key] = fine[key] + (fine[key] - middle[key]) / (ratio - 1)
    return limit, error_of(fine, limit) / 2


def plain_case(model: Model, series: Series, mesh: int, grid: int, steps: int) -> Case:
    """The model with its mesh, its grid and its increments this many times as fine."""
    case = model.case | series.tables
    divisions = [max(mesh * count, 1) for count in series.divisions]
    graded = series.patch.graded((divisions[0], divisions[1]))
    case["plate"] = {"mesh": graded, "shell": graded.points.shape[1] == 3}
    case["cell"] = case["cell"] | series.grid(grid)
    case["section"] = case.get("section", {}) | {"solid": True}
    finer = []
    for step in case.pop("steps", None) or [case.pop("analysis", {})]:
        more = {
            "static": {"increments": steps * step.get("increments", 10)},
            "transient": {"substeps": 4 * steps},
        }
        finer.append(step | more.get(step.get("kind", "static"), {}))
    return case | ({"steps": finer} if len(finer) > 1 else {"analysis": finer[0]})


def converge(model: Model, series: Series, folder: Path) -> dict[str, Any]:
    """The entry of a model in references.json."""
    cell, is_transient = model.case["cell"], "duration" in model.case.get("analysis", {})
    layers = cell.get("layers", cell.get("top", []))
    yields = any(MATERIALS[layer["material"]]["law"] == "plastic" for layer in layers)
    is_reduced = yields and cell["kind"] != "laminate"
    reduction_errors = [0.0]

    def run(mesh: int = 2, grid: int = 1, steps: int = 1) -> Answer:
        case, file = plain_case(model, series, mesh, grid, steps), folder / f"{grid}.h5"
        if file.exists():
            case["section"] = {"file": file}
        elif is_reduced:
            case["section"] |= {"tolerance": TOLERANCE, "clusters": 32}
        results = fe.run_case(case)
        assert results.summary["converged"], results.summary["failure"]
        if is_reduced and not file.exists():
            reduction_errors.append(results.summary["check"]["answer_error"])
            results.sections[0].save(file)
        answer = answer_of(results, 1 if is_transient else steps)
        return {key: x for key, x in answer.items() if key != "safety" or model.has_finite_stress}

    total = base = run()
    uncertainty = {}
    for source in ["mesh", "grid"] + ["steps"] * (yields or is_transient):
        usual = 2 if source == "mesh" else 1
        answers = [base if level == usual else run(**{source: level}) for level in LEVELS]
        limit, uncertainty[source] = extrapolated(answers)
        total = {key: total[key] + limit[key] - base[key] for key in base}
        print(f"  {source}:", *(f"{100 * error_of(each, limit):.2f} %" for each in answers))
    uncertainty["reduction"] = reduction_errors[-1]
    if "probes" in total:
        total["probes"][np.abs(total["probes"]) < 1e-6 * total["largest"].max()] = 0
    rounded = np.vectorize(lambda value: float(f"{value:.5g}"))
    entry = {key: rounded(values).tolist() for key, values in total.items()}
    return entry | {"uncertainty": {key: round(value, 5) for key, value in uncertainty.items()}}


def main() -> None:
    names = [name for name, model in MODELS.items() if isinstance(model.reference, Series)]
    for name in parse(argparse.ArgumentParser(description=__doc__), names, "model").parts or names:
        print(name, flush=True)
        model, start = MODELS[name], time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            entry = converge(model, model.reference, Path(folder))
        entries = json.loads(FILE.read_text("utf-8")) | {name: entry}
        lines = [f'"{key}": {json.dumps(entries[key])}' for key in names if key in entries]
        FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
        seconds = time.process_time() - start
        print(f"  uncertain by {100 * stored(name)[1]:.2f} %, in {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()
