"""Fit the constants of SCA's reference medium to the answers of small plates. See docs/theory.md.

The objective is the mean error in the answer, as in docs/guides/accuracy.md, over the plates of
`small_plates.py` that are not `UNSEEN`. A compass search starts from the constants in
`sca_plate/reduced/sca/offline.py`. The `UNSEEN` plates then give the held-out error.
"""

import argparse
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from accuracy import Answer, answer_of, error_of, full_field
from small_plates import LOADS, UNSEEN, small_plate

import fe2_driver as fe
import sca_plate as sp
from sca_plate.reduced.sca import offline as sca_offline

# A section refined to this tolerance stands in for the full field, which would take hours.
TOLERANCE = 0.005
# A step is taken if it lowers the mean error by this fraction. Less is within the scatter.
LEAST_GAIN = 0.02


class Constants(NamedTuple):
    """In the symbols of docs/theory.md: `m`, `c` in bending and in stretching, `f`, and the three
    that stiffen the reference in transverse shear."""

    power: float = sca_offline.FLOW[0]
    cross_in_bending: float = sca_offline.FLOW[1]
    cross_in_stretching: float = sca_offline.FLOW[2]
    decay_rate: float = sca_offline.DECAY_RATE
    stiff_shear: float = sca_offline.STIFF_SHEAR
    shear_power: float = sca_offline.SHEAR_POWER
    largest_shear_scale: float = sca_offline.SHEAR_SCALES[1]


# The factor by which the search raises or lowers each constant.
STEPS = Constants(1.15, 1.5, 1.5, 1.5, 2.0, 1.25, 2.0)


class SmallPlate:
    def __init__(self, seed: int, folder: Path, is_exact: bool) -> None:
        self._case = case = small_plate(seed)[1]
        laws = {name: sp.Material.from_table(table) for name, table in case["materials"].items()}
        cell = dict(case["cell"])
        if "layers" in cell:
            cell["layers"] = [x | {"material": laws[x["material"]]} for x in cell["layers"]]
        self._cell = cell | {key: laws[cell[key]] for key in ("yarn", "matrix") if key in cell}
        self._has_shear_scale = case["section"] == {"solid": False, "theory": "mindlin"}
        self._section, self._error = cache(self._build), cache(self._measure)
        if is_exact:
            self._exact = full_field(case, folder / f"{seed}.npz", case["section"]["solid"])
            return
        if not (file := folder / f"{seed}_refined.npz").exists():
            np.savez(file, **answer_of(fe.run_case(case, {"section.tolerance": TOLERANCE})))
        self._exact = dict(np.load(file))

    def error(self, constants: Constants) -> float:
        """Only a Mindlin plate cell depends on the constants of transverse shear."""
        return self._error(constants[:4], (constants if self._has_shear_scale else Constants())[4:])

    def _build(self, shear: tuple[float, ...]) -> sp.Section:
        stiff, power, largest = shear
        scales = (sca_offline.SHEAR_SCALES[0], largest)
        with patch.multiple(sca_offline, STIFF_SHEAR=stiff, SHEAR_POWER=power, SHEAR_SCALES=scales):
            return sp.build_section(self._cell, cache=False, **self._case["section"])

    def _measure(self, online: tuple[float, ...], shear: tuple[float, ...]) -> float:
        section = self._section(shear)
        model = replace(section._model, flow=np.array(online[:3]), decay_rate=np.array(online[3]))
        section = replace(section, _offline=section._offline._replace(model=model))
        return error_of(self._solve(section), self._exact)

    def _solve(self, section: sp.Section) -> Answer:
        case = self._case
        plate = fe.Plate(
            **case["plate"], section=section, supports=case["supports"], loads=case["loads"]
        )
        return answer_of(fe.run_plate(plate, fe.Static(**case["analysis"])))


def report(label: str, constants: Constants, plates: Sequence[SmallPlate]) -> float:
    """Print a row of the table, and return the mean error."""
    errors = 100 * np.array([plate.error(constants) for plate in plates])
    figures = " | ".join(f"{x:.2f}" for x in (errors.mean(), np.median(errors), errors.max()))
    print(f"| {label} | {', '.join(f'{x:.3g}' for x in constants)} | {figures} |", flush=True)
    return float(errors.mean())


def fit(plates: Sequence[SmallPlate], sweeps: int) -> Constants:
    """Try each constant one step up and one step down, until a sweep changes none."""
    best = Constants()
    least = report("fitting: start", best, plates)
    for _ in range(sweeps):
        before = best
        for name, step in STEPS._asdict().items():
            trials = [best._replace(**{name: getattr(best, name) * x}) for x in (step, 1 / step)]
            error, trial = min((report(f"fitting: {name}", x, plates), x) for x in trials)
            if error < (1 - LEAST_GAIN) * least:
                best, least = trial, error
        if best == before:
            break
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweeps", type=int, default=3, help="the most sweeps of the search")
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=range(len(LOADS)), metavar="N", help="the plates"
    )
    parser.add_argument("--exact", action="store_true", help="fit to FE² on the full field itself")
    parser.add_argument(
        "--references", type=Path, metavar="DIR", help="keeps the reference answers for later"
    )
    arguments = parser.parse_args()
    groups = [[x for x in arguments.seeds if (x in UNSEEN) == is_held] for is_held in (False, True)]
    if not all(groups) or not set(arguments.seeds) <= set(range(len(LOADS))):
        parser.error(f"give seeds from 0 to {UNSEEN[0] - 1}, and from {UNSEEN[0]} to {UNSEEN[-1]}.")
    logging.disable(logging.WARNING)
    print(f"| plates | {', '.join(Constants._fields)} | mean error, % | median | worst |")
    print("|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.references or Path(scratch)).mkdir(parents=True, exist_ok=True)
        fitted = fit([SmallPlate(x, folder, arguments.exact) for x in groups[0]], arguments.sweeps)
        held_out = [SmallPlate(x, folder, arguments.exact) for x in groups[1]]
    report("held out: start", Constants(), held_out)
    report("held out: fitted", fitted, held_out)


if __name__ == "__main__":
    main()
