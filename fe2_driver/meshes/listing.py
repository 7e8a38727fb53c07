"""A mesh as its source lists it, before any check: what every reader returns."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sca_plate.toolkit import FloatArray, InputError, IntArray

ElementType = Literal["point", "line", "triangle", "quad"]
Members = defaultdict[str, list[IntArray]]

_BROKEN_RULES: tuple[type[Exception], ...] = (
    ValueError,
    LookupError,
    TypeError,
    ArithmeticError,
    SyntaxError,
)

DIMENSIONS: dict[ElementType, int] = {"point": 0, "line": 1, "triangle": 2, "quad": 2}
CORNERS: dict[ElementType, int] = {"point": 1, "line": 2, "triangle": 3, "quad": 4}
SURFACES: tuple[Literal["triangle", "quad"], ...] = ("triangle", "quad")


@dataclass(frozen=True)
class ElementBlock:
    """Cells of one shape: node indices (n, k), corners first, and their numbers in the source."""

    shape: ElementType
    nodes: IntArray
    labels: NDArray[Any]
    indices: IntArray

    def require_nodes(self, count: int) -> None:
        require_defined((self.nodes >= 0) & (self.nodes < count), self.nodes, self.labels)


@dataclass
class Listing:
    """Points (n, 2) or (n, 3), cells of any dimension, and sets of the indices of either.

    `repeats_cells` says that the format puts a cell in a set by listing it again. `single_sets`
    are the names known to stand for one set of cells, and not for a curve's and a surface's.
    `numbered_by` is the array whose values are also sets by their plain numbers. `gmsh_version`
    is that of Gmsh's format, or 0 for any other source.
    """

    points: FloatArray
    blocks: list[ElementBlock] = field(default_factory=list)
    node_sets: Members = field(default_factory=lambda: defaultdict(list))
    cell_sets: Members = field(default_factory=lambda: defaultdict(list))
    cell_count: int = 0
    repeats_cells: bool = False
    single_sets: set[str] = field(default_factory=set)
    numbered_by: str = ""
    gmsh_version: float = 0

    def add(self, shape: ElementType, nodes: IntArray, labels: ArrayLike | None = None) -> IntArray:
        """Append cells and return their indices, which also label those that have no number."""
        indices = self.cell_count + np.arange(len(nodes))
        self.cell_count += len(nodes)
        if len(nodes):
            names = indices if labels is None else np.asarray(labels)
            self.blocks.append(ElementBlock(shape, nodes, names, indices))
        return indices

    def reserve(self, name: str) -> None:
        """Make it a set even if it stays empty, so that no built-in side stands in for it."""
        self.node_sets.setdefault(name, [])


def grouped(tags: IntArray, members: IntArray) -> Iterator[tuple[int, IntArray]]:
    """Each distinct tag, with the members that carry it."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return zip(values.tolist(), np.split(members[order], starts[1:]), strict=False)


def whole(values: ArrayLike) -> IntArray:
    """Numbers that count or index something, whichever type the file gives them."""
    values = np.asarray(values)
    if values.dtype.kind not in "iub":
        is_whole = (np.abs(values) < 2**62) & (values == np.floor(values))
        if not is_whole.all():
            raise cut_short(f"{values[~is_whole][0]} stands where a whole number belongs")
    return values.astype(np.int64)


def solid_element(label: object, kind: object) -> InputError:
    return InputError(
        f"element {label} is a solid ({kind}), and a solid mesh is not a plate. "
        "Mesh the mid-surface with triangles or quads."
    )


def missing_node(label: object, node: object) -> InputError:
    return InputError(
        f"element {label} uses node {node}, which is not defined. "
        "If the file is cut short, export it again."
    )


def require_defined(is_defined: NDArray[np.bool_], numbers: IntArray, labels: NDArray[Any]) -> None:
    """Of the nodes (n, k) of the elements `labels` (n,), as the source `numbers` them."""
    if not is_defined.all():
        raise missing_node(labels[~is_defined.all(axis=1)][0], numbers[~is_defined][0])


def cut_short(sign: str) -> InputError:
    return InputError(f"the file is truncated or damaged: {sign}. Export it again.")


def polygon_element(label: object, corners: object) -> InputError:
    return InputError(
        f"element {label} is a polygon of {corners} corners. Mesh with triangles and quads."
    )


def one_piece(fix: str) -> InputError:
    return InputError(f"the file holds only one piece of a partitioned mesh. {fix}")


@contextmanager
def parsing(format_name: str, *others: type[Exception]) -> Iterator[None]:
    """Reports the errors that a reader runs into where a file breaks its format's rules."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except _BROKEN_RULES + others as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise cut_short(f"it breaks the rules of {format_name} ({cause[:100]})") from None
