"""What the benchmarks of speed and scale share.

A unit is one single-threaded Cholesky factorisation of order 192, timed in the same run.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import timeit
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from parts import parse
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_limits

import sca_plate as sp

HERE = Path(__file__).parent

Row = tuple[str, str, str]
"""The work, what was measured, and the figure aimed at, if there is one."""
Part = Callable[[argparse.Namespace], Iterator[Row]]
Figures = dict[str, float]


@cache
def unit() -> float:
    factor = np.random.default_rng(0).normal(size=(192, 192))
    matrix = np.asfortranarray(factor @ factor.T + np.eye(192))
    with threadpool_limits(1):
        return min(timeit.repeat(lambda: dpotrf(matrix, lower=1), number=100, repeat=10)) / 100


def in_units(seconds: float) -> str:
    return f"{seconds / unit():,.0f} units ({seconds:.1f} s)"


def peak_bytes(of_children: bool = False) -> int:
    who = resource.RUSAGE_CHILDREN if of_children else resource.RUSAGE_SELF
    peak = resource.getrusage(who).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def command_seconds(folder: str, *arguments: str) -> float:
    """The time of a whole `sca-plate` command in a folder, which is also its offline cache."""
    command = [sys.executable, "-m", "fe2_driver", *arguments]
    environment, start = os.environ | {"SCA_PLATE_CACHE": folder}, timeit.default_timer()
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return timeit.default_timer() - start


def peer(python: str, *arguments: object, **environment: str) -> Figures:
    """The JSON on the last line that a script prints."""
    command = [python, *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | environment
    )
    return json.loads(done.stdout.splitlines()[-1])


def alone(function: Callable[..., Figures], *arguments: Any, **environment: str) -> Figures:
    """A function of the running script, in a process of its own, with its `peak_bytes`.

    On Linux that peak starts from the parent's, so such parts come first.
    """
    call = json.dumps([function.__name__, *arguments])
    return peer(sys.executable, sys.argv[0], "--alone", call, **environment)


def print_table(
    parser: argparse.ArgumentParser, usual: Sequence[Part], others: Sequence[Part] = ()
) -> None:
    """Print the rows of the parts that the command line names, or else of the `usual` ones."""
    parts = {part.__name__: part for part in [*usual, *others]}
    parser.add_argument("--alone", type=json.loads, help=argparse.SUPPRESS)
    arguments = parse(parser, parts)
    if arguments.alone:
        name, *own = arguments.alone
        figures = getattr(sys.modules["__main__"], name)(*own)
        print(json.dumps(figures | {"peak_bytes": peak_bytes()}))
        return
    print(f"A unit is {1e6 * unit():.0f} us; {sp.toolkit.thread_count()} threads.\n")
    print("| work | measured | target |\n|---|---|---|")
    for name in arguments.parts or [part.__name__ for part in usual]:
        for row in parts[name](arguments):
            print(f"| {' | '.join(row)} |", flush=True)
