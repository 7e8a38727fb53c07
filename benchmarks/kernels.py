"""Print how near the hot kernels come to this machine's matrix product, on one thread.

Each kernel is counted by the operations of its matrix products alone.
"""

import argparse
import timeit
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from models import round_holes
from threadpoolctl import threadpool_limits
from timing import Row, print_table

import sca_plate as sp
from sca_plate.reduced.sca import gmres as sca_gmres
from sca_plate.solver.model import CellModel
from sca_plate.solver.newton import equilibrate
from sca_plate.solver.state import Iterate

POINTS = 64


def seconds(work: Callable[[], object]) -> float:
    work()
    with threadpool_limits(1):
        return min(timeit.repeat(work, number=3, repeat=7)) / 3


def row(what: str, operations: float, work: Callable[[], object], real: type) -> Row:
    square = np.ones((1024, 1024), real)
    rate, best = operations / seconds(work), 2 * 1024**3 / seconds(lambda: square @ square)
    return what, f"{rate / 1e9:.0f} of {best / 1e9:.0f} Gflop/s: {100 * rate / best:.0f} %", ""


def yielding(**options: object) -> tuple[CellModel, Iterate]:
    """Cells that are stretched and bent until nearly all of each flows."""
    model = sp.build_section(round_holes(24), **options)._model
    strain = np.random.default_rng(0).normal(0, 0.02, (POINTS, 8))
    start = model.initial_state(POINTS)
    return model, equilibrate(model, start, strain, start.unknowns, 1.0, model.tolerance)


def interaction(_: argparse.Namespace) -> Iterator[Row]:
    model, iterate = yielding()
    for name, blocks in (("double", model._D), ("single", model._D_single)):
        vectors = iterate.state.unknowns.astype(blocks.head.dtype)
        yield row(
            f"`sca`, 64 clusters: the interaction in {name} precision",
            2 * POINTS * (blocks.head.size + blocks.tail.size),
            partial(sca_gmres.interact, blocks, vectors),
            blocks.head.dtype,
        )

    def gmres() -> None:
        vectors = np.ones((POINTS, 8, model.unknown_count), np.float32)
        jacobians = model._jacobians(iterate)
        sca_gmres.solve(
            blocks, jacobians, vectors, vectors[:, :0].copy(), np.zeros((POINTS, 8)), 10
        )

    operations = 2 * 10 * 8 * POINTS * (blocks.head.size + blocks.tail.size)
    yield row("the same: ten iterations of GMRES for the tangent", operations, gmres, np.float32)


def condensation(_: argparse.Namespace) -> Iterator[Row]:
    model, iterate = yielding(method="modal", solid=True)
    fields = model.unknown_count + model.components
    operations = 2 * POINTS * model.clusters * fields * (fields + 7)
    yield row(
        "`modal`, solid cell: the tangent", operations, partial(model.finish, iterate), np.float32
    )


if __name__ == "__main__":
    print_table(argparse.ArgumentParser(description=__doc__), [interaction, condensation])
