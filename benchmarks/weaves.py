"""Print the errors and the times of a weave's strength: the tables of docs/validation.md and
docs/performance.md. The fabrics are those of benchmarks/experiments.py."""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from experiments import CARBON, PLIES, coupon_section
from timing import HERE, Row, command_seconds, in_units, peak_bytes, print_table

import fe2_driver as fe
import sca_plate as sp
from sca_plate.geometry.plies import checked_stack
from sca_plate.section.layer_training import unbreakable
from sca_plate.solver.model import CellModel
from sca_plate.solver.newton import states_along
from sca_plate.stresses.fibre_samples import WEAKEST_PLY

WEAVE, MEASURED = CARBON["plain"]
WEAVES = {
    "plain, random": WEAVE,
    "plain, in phase": WEAVE.replace(stacking="in_phase"),
    "twill, in phase": WEAVE.replace(weave="twill", stacking="in_phase"),
    "satin, random": CARBON["agp280"].weave,
}
EXAMPLE = HERE.parent / "examples" / "fabric_coupon.toml"
# The column of each load among the resultants, and its sign.
LOADS = {"tension": (0, 1), "compression": (0, -1), "bending": (3, 1)}
# The steps to rupture, as fractions of the strain at which the elastic cell's fibres would break.
STEPS = np.array([0.25, 0.5, 0.65, 0.8, 0.9, 1.0, 1.1, 1.2])


def first_rupture(model: CellModel, load: str) -> float:
    """The force or the moment at which the first fibres break. As in a coupon test, a stretched
    cell is held flat."""
    column, sign = LOADS[load]
    unit = sign * np.eye(len(model.stiffness))[[column]]
    own, strain = slice(6 if load == "bending" else 3), np.zeros_like(unit)
    strain[:, own] = unit[:, own] @ np.linalg.inv(model.stiffness[own, own])
    strain /= model.fibre_ratios(replace(model.initial_state(1), strain=strain)).max()
    curve = [(0.0, 0.0)]
    for state in states_along(model, STEPS[:, None] * strain, np.ones(len(STEPS)), 1e-3):
        if (ratio := model.fibre_ratios(state).max()) >= 1:
            break
        curve.append((ratio, np.vdot(model.elastic_resultants(state.strain) + state.offset, unit)))
    (first, start), (last, end) = curve[-2:]
    return float(end + (end - start) * (1 - last) / (last - first))


def strength(cell: sp.CellSpec, load: str, **options: Any) -> float:
    """The stress at the first rupture. In bending it is that of an elastic beam."""
    section = sp.build_section(cell, theory="kirchhoff", **options)
    thickness = section.cell.thickness
    return first_rupture(section._model, load) / thickness * (6 / thickness) ** (load == "bending")


@cache
def resolved(weave: sp.Woven, load: str, plies: int = 4, **options: Any) -> float:
    """The strength of a stack whose plies are all in the cell. By default, on the full field."""
    grid = weave.resolution and (*weave.resolution[:2], plies * weave.resolution[2])
    options = {"solid": True, "method": "fft"} | options
    return strength(weave.replace(plies=plies, resolution=grid), load, **options)


def compared(work: str, found: float, exact: float, bound: str = "") -> Row:
    return work, f"{found:.0f} against {exact:.0f} MPa: {100 * (found / exact - 1):+.1f} %", bound


def coupon(_: argparse.Namespace) -> Iterator[Row]:
    """The whole command, once its kernels are compiled. Only the offline cache is empty."""
    coarse = ["--set", "cells.fabric.resolution=[12, 12, 6]"]
    for more in (coarse, []):
        with tempfile.TemporaryDirectory() as folder:
            seconds = command_seconds(folder, "cell", str(EXAMPLE), "--coupons", *more)
    measured = f"{in_units(seconds)}, {peak_bytes(of_children=True) / 1e9:.1f} GB"
    yield "`sca-plate cell fabric_coupon.toml --coupons`", measured, "1,000,000 and 4 GB"


def plate(_: argparse.Namespace) -> Iterator[Row]:
    """A simply supported square of [0/45/-45/90]s under pressure, in ten increments."""
    layers = [sp.Layer(cell=WEAVE, angle=x) for x in (0, 45, -45, 90, 90, -45, 45, 0)]
    model = fe.Plate(
        rectangle=(60, 60),
        divisions=(16, 16),
        section=sp.build_section(sp.Laminate(layers=layers)),
        supports=[fe.Support(on="boundary", kind="simple")],
        loads=[fe.Pressure(value=1.93)],
    )
    summary = fe.run_plate(model, fe.Static(increments=10)).summary
    reached = f"to a fibre utilisation of {1 / summary['fibre_factor_of_safety']:.3f}"
    work = f"a quasi-isotropic plate of 1,024 Gauss points {reached}, online"
    yield work, in_units(summary["seconds"]["online"]), "600,000"


def grid(_: argparse.Namespace) -> Iterator[Row]:
    for name, weave in WEAVES.items():
        nx, ny, nz = weave.replace(plies=4).build().phases.shape
        finer = weave.replace(resolution=(3 * nx // 2, 3 * ny // 2, round(3 * nz / 8)))
        work = f"{name}, four plies in tension: the default grid against one 1.5 times as fine"
        yield compared(work, resolved(weave, "tension"), resolved(finer, "tension"), "5 %")


def methods(_: argparse.Namespace) -> Iterator[Row]:
    for (name, weave), load in product(WEAVES.items(), LOADS):
        work, exact = f"{name}, four plies in {load}", resolved(weave, load)
        yield compared(f"{work}: `sca`", resolved(weave, load, method="sca"), exact, "5 %")
        yield compared(f"{work}: a plate cell, `fft`", resolved(weave, load, solid=False), exact)


def tolerance(_: argparse.Namespace) -> Iterator[Row]:
    """The section is refined on a tensile test that passes its peak."""
    path = {
        "points": [[0.015, *[0] * 5]],
        "control": ["strain", "stress", "stress", *["strain"] * 3],
    }
    options = {"solid": True, "theory": "kirchhoff", "tolerance": 0.01}
    for name, weave in list(WEAVES.items())[:2]:
        case = {"cell": weave.replace(plies=4), "section": options, "path": path}
        run = fe.run_case(case)
        assert isinstance(run, fe.CellResults)
        found = first_rupture(run.section._model, "tension") / run.section.cell.thickness
        exact = resolved(weave, "tension")
        yield compared(f"{name}, four plies in tension: a tolerance", found, exact, "2 %")


def stack(_: argparse.Namespace) -> Iterator[Row]:
    for (name, weave), load in product(WEAVES.items(), LOADS):
        layers = strength(sp.Laminate(layers=[sp.Layer(cell=weave)] * 8), load)
        work = f"{name}, eight plies in {load}: layers against the resolved stack"
        yield compared(work, layers, resolved(weave, load, 8), "6 %")


def weakest_ply(_: argparse.Namespace) -> Iterator[Row]:
    """The fit of `WEAKEST_PLY`, to other grids and seeds than those of `stack`."""
    ratios = []
    for (pattern, yarns), count, stacking in product(
        (("plain", 2), ("twill", 4)), (10, 12), ("in_phase", "random")
    ):
        own = (yarns * count, yarns * count, count)
        weave = WEAVE.replace(weave=pattern, stacking=stacking, resolution=own, seed=1)
        cell = checked_stack(weave._build_as_layer())
        model = unbreakable(cell.nonlinear_model(cell.elastic_fields()), cell)
        layer, exact = (
            first_rupture(model, "tension") / cell.cell.thickness,
            resolved(weave, "tension", 8),
        )
        ratios.append(exact / layer)
        yield compared(f"{pattern}, {stacking}, {count} voxels for each spacing", layer, exact)
    yield "the best `WEAKEST_PLY`", f"{WEAKEST_PLY * np.mean(ratios):.3f}", ""


def calibration(_: argparse.Namespace) -> Iterator[Row]:
    measured = {name: MEASURED[name] for name in ("Xt", "Xc")}
    tests = sp.coupon_tests(coupon_section(WEAVE.replace(calibrate=measured)))
    for name, value in measured.items():
        work = f"{PLIES} layers with `calibrate`: {name} against the given one"
        yield compared(work, tests[name].strength or np.nan, value, "2 %")


if __name__ == "__main__":
    parts = [coupon, plate, grid, methods, tolerance, stack, calibration]
    print_table(argparse.ArgumentParser(description=__doc__), parts, [weakest_ply])
