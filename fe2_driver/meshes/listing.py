"""The unchecked mesh that every reader returns, and the errors that the readers share."""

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

_PARSE_ERRORS: tuple[type[Exception], ...]
_PARSE_ERRORS = (ValueError, LookupError, TypeError, ArithmeticError, SyntaxError)
DIMENSIONS: dict[ElementType, int] = {"point": 0, "line": 1, "triangle": 2, "quad": 2}
CORNERS: dict[ElementType, int] = {"point": 1, "line": 2, "triangle": 3, "quad": 4}
SURFACES: tuple[Literal["triangle", "quad"], ...] = ("triangle", "quad")


@dataclass(frozen=True)
class ElementBlock:
    """Cells of one shape: `nodes` (n, k), corners first, file `labels` and listing `indices`."""

    shape: ElementType
    nodes: IntArray
    labels: NDArray[Any]
    indices: IntArray

    def require_nodes(self, count: int) -> None:
        require_defined((self.nodes >= 0) & (self.nodes < count), self.nodes, self.labels)


@dataclass
class Listing:
    """Points (n, 2) or (n, 3), cells of any dimension, and named sets of indices of either."""

    points: FloatArray
    blocks: list[ElementBlock] = field(default_factory=list)
    node_sets: Members = field(default_factory=lambda: defaultdict(list))
    cell_sets: Members = field(default_factory=lambda: defaultdict(list))
    cell_count: int = 0
    repeats_cells: bool = False
    """Whether the format puts a cell into a set by listing the cell again."""
    single_sets: set[str] = field(default_factory=set)
    """The names known to mean one set, and not a curve and a surface with the same number."""
    numbered_by: str = ""
    """The name of the data array whose values also name sets, as plain numbers."""
    gmsh_version: float = 0
    """The version of Gmsh's format, or 0 for any other source."""

    def add(self, shape: ElementType, nodes: IntArray, labels: ArrayLike | None = None) -> IntArray:
        """Append cells and return their indices, which are also their default `labels`."""
        indices = self.cell_count + np.arange(len(nodes))
        self.cell_count += len(nodes)
        if len(nodes):
            names = indices if labels is None else np.asarray(labels)
            self.blocks.append(ElementBlock(shape, nodes, names, indices))
        return indices

    def reserve(self, name: str) -> None:
        """Define a set even if it stays empty, so that a built-in side of that name is not used."""
        self.node_sets.setdefault(name, [])


def grouped(tags: IntArray, members: IntArray) -> Iterator[tuple[int, IntArray]]:
    """Yield each distinct tag with the members that have it."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return zip(values.tolist(), np.split(members[order], starts[1:]), strict=False)


def whole(values: ArrayLike) -> IntArray:
    """Convert counts or indices to integers, and refuse any that are not whole numbers."""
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
    """Refuse undefined nodes. `numbers` (n, k) are the file's nodes of the elements `labels`."""
    if not is_defined.all():
        raise missing_node(labels[~is_defined.all(axis=1)][0], numbers[~is_defined][0])


def cut_short(evidence: str) -> InputError:
    return InputError(f"the file is truncated or damaged: {evidence}. Export it again.")


def polygon_element(label: object, corners: object) -> InputError:
    return InputError(
        f"element {label} is a polygon of {corners} corners. Mesh with triangles and quads."
    )


def one_piece(fix: str) -> InputError:
    return InputError(f"the file contains only one piece of a partitioned mesh. {fix}")


@contextmanager
def parsing(format_name: str, *others: type[Exception]) -> Iterator[None]:
    """Report the exceptions that a damaged file causes in a reader as an `InputError`."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except _PARSE_ERRORS + others as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise cut_short(f"it breaks the rules of {format_name} ({cause[:100]})") from None
