"""`error.mesh` of plain runs against their true mesh error, and the time that it takes.

The true error is the distance from the answer on a fine graded mesh. For a collapse it is the error
of the limit load. Each entry is "true/stated" in %, for meshes from coarse to fine. A "!" follows
one that is not within a factor of 3 of a true error over 5 %, or that warns of one below 5 %.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from mesh_error_models import FITTED, UNSEEN, Model
from parts import parse
from scipy.interpolate import RegularGridInterpolator

import fe2_driver as fe
from fe2_driver.accuracy.answers import Answer
from fe2_driver.accuracy.records import plate_record
from fe2_driver.jobs import plate_job
from sca_plate.toolkit import FloatArray

SUITES = {"fitted": FITTED, "unseen": UNSEEN}
KINDS = ("quads", "kirchhoff", "triangles", "mixed")


class Outcome(NamedTuple):
    true: float
    stated: float
    cost: float
    """The time of the estimate, over that of the rest of a run that writes no files."""

    @property
    def is_false_warning(self) -> bool:
        return self.stated > plate_job.LARGE_MESH_ERROR and self.true < 0.05

    @property
    def is_far_off(self) -> bool:
        return self.true > 0.05 and not 1 / 3 < self.stated / self.true < 3

    def __str__(self) -> str:
        flag = "!" * (self.is_false_warning or self.is_far_off)
        return f"{100 * self.true:.1f}/{100 * self.stated:.1f}{flag}"


def solve(plate: fe.Plate, analysis: Any) -> tuple[Answer, float, float]:
    """Return a run's answer, its stated error and the cost of that."""
    estimate, seconds = plate_job.mesh_error, []

    def timed(*arguments: Any) -> float:
        start = time.process_time()
        error = estimate(*arguments)
        seconds.append(time.process_time() - start)
        return error

    with mock.patch.object(plate_job, "mesh_error", timed):
        start = time.process_time()
        results = fe.run_plate(plate, analysis)
        cost = sum(seconds) / (time.process_time() - start - sum(seconds))
    answer = plate_record(results, len(results.increments)).answer
    return answer, results.summary["error"]["mesh"], cost


def true_error(answer: Answer, local: FloatArray, exact: Answer, grid: FloatArray) -> float:
    """Compare answers whose nodes have the coordinates `local` and `grid` (n, 2) in the square."""
    if exact.has_limit:
        return abs(answer.load / exact.load - 1)
    if count := len(exact.motion):
        axes, moves = [np.unique(x) for x in grid.T], exact.motion.reshape(count, -1, 3)
        table = moves.swapaxes(0, 1)[np.lexsort(grid.T[::-1])].reshape(*map(len, axes), count, 3)
        at_nodes = RegularGridInterpolator(axes, table)(local).swapaxes(0, 1)
        exact = replace(exact, motion=at_nodes.reshape(count, -1, 1))
    return answer.distance(exact)


def outcomes(model: Model) -> Iterator[tuple[str, list[Outcome]]]:
    fine, grid = model.plate(model.fine, "graded")
    exact = solve(fine, model.analysis)[0]
    for kind in KINDS:
        if kind == "kirchhoff" and model.is_thick:
            continue
        row = []
        for plate, local in (model.plate(each, kind) for each in model.meshes):
            answer, stated, cost = solve(plate, model.analysis)
            row.append(Outcome(true_error(answer, local, exact, grid), stated, cost))
        yield kind, row


def report(found: list[Outcome]) -> None:
    ratios = [x.stated / x.true for x in found if x.true > 0.05]
    least, low, middle, high, most = np.percentile(ratios, [0, 5, 50, 95, 100])
    print(
        f"{len(ratios)} runs have a true error over 5 %, and {sum(x.is_far_off for x in found)} "
        f"are not within a factor of 3. Stated over true: {middle:.2f} as the median, {low:.2f} to "
        f"{high:.2f} in 9 of 10, {least:.2f} to {most:.2f} in all.\n"
        f"{len(found) - len(ratios)} have less, and {sum(x.is_false_warning for x in found)} warn."
    )
    for name, is_sound in (("below", True), ("above", False)):
        costs = [x.cost for x in found if (x.true < 0.02) == is_sound]
        middle, most = 100 * np.percentile(costs, [50, 100])
        print(
            f"Cost {name} a true error of 2 %: {middle:.0f} % as the median, {most:.0f} % at most."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the models whose name has this text")
    arguments = parse(parser, SUITES)
    for suite in arguments.parts or SUITES:
        found = []
        for name, model in SUITES[suite].items():
            for kind, row in outcomes(model) if arguments.only in name else ():
                print(f"{name:34}{kind:10}", *(f"{x!s:14}" for x in row), flush=True)
                found += row
        if not arguments.only:
            report(found)


if __name__ == "__main__":
    main()
