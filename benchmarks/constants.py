"""Halve and double the solvers' constants, and print how much that changes the answers.

Each entry is the largest relative change in a case's displacements, peak load or resultants. It is
"same" if the case reads the constant and no digit changes, as with a limit that is never reached.
It is "not read" if the case never reads the constant, and so says nothing about it.
"""

import argparse
import ast
import dis
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any
from unittest.mock import patch

import numba
import numpy as np
from accuracy import Answer, answer_of, error_of
from models import STEEL, plain_weave, resultants, round_holes, to_failure
from numba.extending import is_jitted
from parts import parse
from small_plates import PRESSURE, SIDE, STRUCTURES

import fe2_driver as fe
import sca_plate as sp

# For each part of this benchmark: modules, and their constants. A tuple is scaled as a whole.
PARTS = {
    "cell": {
        "sca_plate.solver.newton": "MAX_ITERATIONS EASY_ITERATIONS HALVINGS SUBSTEPS",
        "sca_plate.solver.model": "CellModel.tolerance NEGLIGIBLE_FRACTION",
        "sca_plate.solver.point_solver": "SAME_TANGENT WARM_START WARM_START_WITH_DAMAGE",
        "sca_plate.reduced.sca.online": "MIN_RATIO TANGENT_ACCURACY INEXACT_ACCURACY MAX_KRYLOV",
        "sca_plate.reduced.sca.offline": "TOLERANCE",
        "sca_plate.reduced.modal.online": "Modal.tolerance",
        "sca_plate.full_field.plate_cell.pixels": "PlateCell.elastic_tolerance",
        "sca_plate.full_field.solid_cell.solid": "SolidCell.elastic_tolerance",
        "sca_plate.paths.control": "TOLERANCE MAX_ITERATIONS STALL_ITERATIONS MAX_CUTS "
        "SOFTENING_CUTS MAX_SNAP_STEPS",
        "sca_plate.materials.damage": "_RESIDUAL",
    },
    "training": {
        "sca_plate.reduced.clustering": "SHEAR_WEIGHT",
        "sca_plate.reduced.modal.training": "PATHS STEPS_PER_LEG AMPLITUDES YIELD_REDUCTION "
        "SHEAR_WEIGHT TOLERANCE",
        "sca_plate.reduced.modal.cubature": "RIDGE LEAST_WEIGHT ELASTIC_WEIGHT",
    },
    "plate": {
        "fe2_driver.solvers.equilibrium": "TOLERANCE STEP_ACCURACY STIFFENINGS",
        "fe2_driver.solvers.newton": "ITERATION_LIMITS LONG_ITERATION_LIMITS FEW_ITERATIONS "
        "LINE_SEARCH_TRIALS LINE_SEARCH_TOLERANCE LOOSEST_CELL_TOLERANCE NEARLY_CONVERGED",
        "fe2_driver.solvers.load_loop": "SMALLEST_RELATIVE_STEP SMALLEST_STEP",
        "fe2_driver.solvers.arc_length": "LONGEST_STEP SHORT_STEPS NEAR_TARGET LARGEST_MISSES",
        "fe2_driver.solvers.time_integration": "MAX_CUTS TIGHTER",
    },
}

Name = tuple[str, str]
"""The name of a module, and a name in that module."""


def bend(section: sp.Section) -> Answer:
    """Load a quarter of a clamped plate far into yield, and unload it."""
    supports = STRUCTURES["clamped"][0]
    plate = fe.Plate(
        rectangle=[SIDE, SIDE], divisions=[3, 3], section=section, supports=supports, loads=PRESSURE
    )
    return answer_of(fe.run_plate(plate, fe.Static(factors=[2.6, 0], increments=4)))


def tear(section: sp.Section) -> Answer:
    """Stretch a cell past its peak load, with its other resultants at zero."""
    return {"motion": resultants(section, to_failure(0, 0.025).replace(increments=12))}


def snap(section: sp.Section) -> Answer:
    """Snap a yielding panel through by arc length, snap it back by load steps, and let it go."""
    plate = fe.Plate(
        cylinder={"radius": 1000, "length": 120, "angle": 7},
        divisions=[4, 4],
        section=section,
        supports=[{"on": ["bottom", "top"], "kind": "pinned"}],
        loads=[{"name": "force", "kind": "point", "at": [60, 0, 1000], "force": [0, 0, -600]}],
    )
    static = fe.Static(increments=4, large_deflection=True)
    steps = [
        static.replace(name="down", arc_length=True, loads={"force": 1}),
        static.replace(loads={"force": -1}),
        fe.Transient(duration=1e-3, increments=5, large_deflection=True, loads={"force": 0}),
    ]
    results = fe.run_plate(plate, steps)
    factors = results.steps["down"].load_factor
    ends = np.array([step.displacements[-1, :, :3] for step in results.steps.values()])
    return {"motion": ends, "peak": factors[[np.argmax(np.diff(factors) < 0)]]}


SHEET = sp.Laminate(layers=[sp.Layer(material=STEEL.replace(density=7.85e-9), thickness=1)])
# For each case: its cell, the options of its section, and what it solves.
CASES: dict[str, tuple[Any, dict[str, Any], Callable[[sp.Section], Answer]]] = {
    "sca": (round_holes(16), {}, bend),
    "modal": (round_holes(8).replace(voxels_per_layer=4), {"method": "modal", "solid": True}, bend),
    "weave": (plain_weave((8, 8, 8)), {"clusters": 16}, tear),
    "snap": (SHEET, {}, snap),
}


def scaled(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return tuple(scaled(each, factor) for each in value)
    return round(value * factor) if isinstance(value, int) else value * factor


@cache
def imported_names(module: ModuleType) -> list[tuple[str, str]]:
    """The last part of `x`, and `NAME`, for each `from x import NAME` in a module."""
    nodes = ast.walk(ast.parse(Path(str(module.__file__)).read_bytes()))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    return [(node.module.rpartition(".")[2], x.name) for node in imports for x in node.names]


def replacements(constant: Name, factor: float) -> dict[Name, Any]:
    """The new value of each name through which the code gets a constant."""
    (home, name), module = constant, import_module(constant[0])
    owner, _, attribute = name.rpartition(".")
    old = getattr(getattr(module, owner) if owner else module, attribute)
    new = {constant: scaled(old, factor)}
    for key, other in list(sys.modules.items()):
        is_candidate = key.startswith(("sca_plate", "fe2_driver")) and vars(other).get(name) is old
        if is_candidate and (home.rpartition(".")[2], name) in imported_names(other):
            new[key, name] = new[constant]
    # numba freezes a global in each kernel that names it, and in that kernel's callers. These are
    # compiled again, without the cache on disk. A kernel calls only kernels of its own module.
    kernels = {key: value for key, value in vars(module).items() if is_jitted(value)}
    for _ in kernels:
        for key, kernel in kernels.items():
            names = {(home, each) for each in kernel.py_func.__code__.co_names}
            if (home, key) not in new and names & new.keys():
                new[home, key] = numba.jit(**kernel.targetoptions)(kernel.py_func)
    return new


@contextmanager
def patched(values: dict[Name, Any]) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(patch(".".join(name), value))
        yield


@cache
def global_loads(code: CodeType) -> dict[int, tuple[str, Any]]:
    """By offset: each global that the code loads, and the next argument, as in `module.NAME`."""
    pairs = pairwise(dis.get_instructions(code))
    return {x.offset: (x.argval, y.argval) for x, y in pairs if x.opname == "LOAD_GLOBAL"}


def names_read(work: Callable[[], Any], constants: list[Name]) -> set[Name]:
    """Do some work, and return the names among the `replacements` of `constants` that it reads."""
    values = {key: x for each in constants for key, x in replacements(each, 1).items()}
    words, found = {name for _, name in values}, set()

    def on_call(frame: FrameType, event: str, _: Any) -> Any:
        frame.f_trace_opcodes = not words.isdisjoint(frame.f_code.co_names)
        return on_instruction if frame.f_trace_opcodes else None

    def on_instruction(frame: FrameType, event: str, _: Any) -> Any:
        if event == "opcode" and (load := global_loads(frame.f_code).get(frame.f_lasti)):
            scope, (name, attribute) = frame.f_globals, load
            is_module = isinstance(scope.get(name), ModuleType)
            found.add((scope[name].__name__, attribute) if is_module else (scope["__name__"], name))
        return on_instruction

    def read_attribute(name: Name, _: Any) -> Any:
        found.add(name)
        return values[name]

    spies = {name: property(partial(read_attribute, name)) for name in values if "." in name[1]}
    before = sys.gettrace()
    # Only this thread is traced.
    with patched(spies), patch.dict(os.environ, SCA_PLATE_THREADS="1"):
        sys._getframe().f_trace_opcodes = True  # Python 3.12 needs this before `settrace`.
        sys.settrace(on_call)
        try:
            work()
        finally:
            sys.settrace(before)
    return found & values.keys()


class Case:
    """A case whose section is built again only for a constant that its offline stage reads."""

    def __init__(self, name: str, constants: list[Name], folder: Path) -> None:
        (self._cell, self._options, self._solve), self._file = CASES[name], folder / f"{name}.h5"
        self._build().save(self._file)
        self._exact = self._solve(sp.load_section(self._file))
        self._offline = names_read(self._build, constants)
        self._online = names_read(lambda: self._solve(sp.load_section(self._file)), constants)

    def _build(self, **options: Any) -> sp.Section:
        return sp.build_section(self._cell, cache=False, **self._options, **options)

    def change(self, variants: list[dict[Name, Any]]) -> str:
        """The largest change of the answer under any of the `variants` of one constant."""
        is_offline = not self._offline.isdisjoint(variants[0])
        if not is_offline and self._online.isdisjoint(variants[0]):
            return "not read"
        changes = []
        for values in variants:
            with patched(values):
                section = self._build() if is_offline else sp.load_section(self._file)
                changes.append(self._change_with(section))
        return in_words(max(changes))

    def change_with_seed(self) -> str:
        return in_words(max(self._change_with(self._build(seed=seed)) for seed in (1, 2)))

    def _change_with(self, section: sp.Section) -> float:
        try:
            return error_of(self._solve(section), self._exact)
        except sp.ConvergenceError:
            return np.inf


def in_words(change: float) -> str:
    return "fails" if change >= 1 else f"{change:.1e}" if change else "same"


def main() -> None:
    parts = parse(argparse.ArgumentParser(description=__doc__), PARTS).parts or PARTS
    modules = [pair for part in parts for pair in PARTS[part].items()]
    constants = [(module, name) for module, names in modules for name in names.split()]
    print(f"| constant | {' | '.join(CASES)} |\n{'|---' * (len(CASES) + 1)}|")
    with tempfile.TemporaryDirectory() as folder:
        cases = [Case(name, constants, Path(folder)) for name in CASES]
        for module, name in constants:
            variants = [replacements((module, name), factor) for factor in (0.5, 2)]
            row = " | ".join(case.change(variants) for case in cases)
            print(f"| {module.partition('.')[2]}.{name} | {row} |", flush=True)
        if "training" in parts:
            row = " | ".join(case.change_with_seed() for case in cases)
            print(f"| for comparison, another `seed` | {row} |")


if __name__ == "__main__":
    main()
