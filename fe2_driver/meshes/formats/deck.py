"""What Abaqus and Nastran input decks share: include files, and numbered nodes and elements."""

import logging
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sca_plate.toolkit import InputError, existing_file, read_text, relative_to

from ..listing import ElementType, Listing, missing_node
from .limits import MAX_BYTES, MAX_INCLUDE_DEPTH, MAX_INCLUDES, check_size

logger = logging.getLogger(__name__)

# A number, or "instance.number" in an Abaqus assembly.
Label = int | str


class Line(NamedTuple):
    text: str
    number: int
    source: str  # empty in the main file


@contextmanager
def located(line: Line) -> Iterator[None]:
    """Adds the line's place to an `InputError`."""
    try:
        yield
    except InputError as error:
        source = f" of {line.source}" if line.source else ""
        raise InputError(f"line {line.number}{source}: {error.problem}") from None


class DeckLines:
    """The lines of a deck. `included` gives the file, if any, whose lines follow a line."""

    def __init__(self, path: Path, included: Callable[[str], str | None]) -> None:
        self.path, self.included = path, included
        self.sizes = [path.stat().st_size]

    def __iter__(self) -> Iterator[Line]:
        return self._lines([self.path])

    def _lines(self, chain: list[Path]) -> Iterator[Line]:
        source = chain[-1].name if len(chain) > 1 else ""
        for number, text in enumerate(read_text(chain[-1], MAX_BYTES).split("\n"), 1):
            line = Line(text, number, source)
            yield line
            if name := self.included(text):
                with located(line):
                    file = self._admit(name, chain)
                yield from self._lines([*chain, file])

    def _admit(self, name: str, chain: list[Path]) -> Path:
        # Solvers differ on whether a name starts from the including file or the main one.
        beside = (chain[-1].parent / name.replace("\\", "/")).as_posix()
        with relative_to(chain[-1].parent if os.path.isfile(beside) else self.path.parent):  # noqa: PTH113
            file = existing_file(name)
        if any(file.samefile(parent) for parent in chain):
            raise InputError(f"{name} includes itself, directly or not. Break the cycle.")
        if len(chain) > MAX_INCLUDE_DEPTH or len(self.sizes) > MAX_INCLUDES:
            raise InputError(
                f"includes pass the limit of {MAX_INCLUDES} files, {MAX_INCLUDE_DEPTH} deep. "
                "Export the mesh as one file."
            )
        self.sizes.append(file.stat().st_size)
        check_size(sum(self.sizes))
        return file


def integer(word: str) -> int:
    if not re.fullmatch(r"[+-]?\d{1,18}", word):
        raise InputError(
            f"expected a whole number, got {word[:40]!r}. Correct the entry, or export the file "
            "again if it is cut short."
        )
    return int(word)


def real(word: str) -> float:
    """A Fortran number, such as 1.5D3 or 1.5+3. A blank is zero."""
    try:
        value = float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]))", "e", word) or 0)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e100:
        raise InputError(f"expected a finite number, got {word[:40]!r}. Correct the entry.")
    return value


def within(span: range, labels: Collection[Label]) -> list[Label]:
    """The labels in a range, which may have gaps and be far longer than the mesh."""
    if len(span) < len(labels):
        return [label for label in span if label in labels]
    return [label for label in labels if isinstance(label, int) and label in span]


@dataclass
class Deck:
    """Nodes, elements and sets by label. Elements of no shape, such as masses, are `None`."""

    nodes: dict[Label, list[float]] = field(default_factory=dict)
    elements: dict[Label, tuple[ElementType, list[Label]] | None] = field(default_factory=dict)
    node_sets: dict[str, list[Label]] = field(default_factory=dict)
    element_sets: dict[str, list[Label]] = field(default_factory=dict)

    def add_node(self, label: Label, point: list[float]) -> None:
        if self.nodes.setdefault(label, point) != point:
            raise InputError(f"node {label} is defined twice, in two places. Renumber one.")

    def add_element(self, label: Label, element: tuple[ElementType, list[Label]] | None) -> None:
        if self.elements.setdefault(label, element) != element:
            raise InputError(f"element {label} is defined twice, differently. Renumber one.")

    def listing(self, may_be_cut: bool) -> Listing:
        """`may_be_cut` says that nothing in the deck marks the end of its elements."""
        listing = Listing(np.array(list(self.nodes.values())).reshape(-1, 3))
        node_index = {label: index for index, label in enumerate(self.nodes)}
        cell_index = self._add_cells(listing, node_index)
        for sets, index, known, listed in (
            (self.node_sets, node_index, self.nodes, listing.node_sets),
            (self.element_sets, cell_index, self.elements, listing.cell_sets),
        ):
            for name, labels in sets.items():
                listed[name].append(np.array([index[x] for x in labels if x in index], int))
                if undefined := [label for label in labels if label not in known]:
                    logger.warning("The set %r lists %s, which is undefined.", name, undefined[0])
        if may_be_cut and listing.blocks:
            used = np.unique(np.concatenate([block.nodes.ravel() for block in listing.blocks]))
            if unused := len(self.nodes) - len(used):
                logger.warning(
                    "%d nodes are in no element, and nothing marks the end of the file. Check "
                    "that it is not truncated.",
                    unused,
                )
        return listing

    def _add_cells(self, listing: Listing, node_index: dict[Label, int]) -> dict[Label, int]:
        blocks: dict[tuple[ElementType, int], dict[Label, list[int]]] = defaultdict(dict)
        for label, element in self.elements.items():
            if element:
                shape, nodes = element
                try:
                    blocks[shape, len(nodes)][label] = [node_index[node] for node in nodes]
                except KeyError as error:
                    raise missing_node(label, error.args[0]) from None
        cell_index: dict[Label, int] = {}
        for (shape, _), rows in blocks.items():
            indices = listing.add(shape, np.array(list(rows.values())), list(map(str, rows)))
            cell_index.update(zip(rows, indices.tolist(), strict=True))
        return cell_index


def warn_of_other_elements(counts: Counter[str]) -> None:
    if counts:
        logger.warning(
            "Only triangles and quads make the plate. These elements add no stiffness or mass, "
            "though lines mark edges for their sets: %s.",
            ", ".join(f"{count} {kind}" for kind, count in counts.items()),
        )
