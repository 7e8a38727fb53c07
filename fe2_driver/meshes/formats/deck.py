"""The numbered nodes and elements, sets and coordinate systems of Abaqus and Nastran decks."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sca_plate.toolkit import FloatArray, InputError
from sca_plate.toolkit.decks import Line, located

from ..listing import ElementType, Listing, missing_node
from .limits import MAX_INCLUDE_DEPTH, MAX_INCLUDES, MAX_ITEMS, SETS_PER_ITEM, file_beside

logger = logging.getLogger(__name__)

# A number, or "instance.number" in an Abaqus assembly.
Label = int | str
ItemKind = Literal["nodes", "elements"]
# How an element type is used. Meshers often write a surface as membranes or the like, so these
# "substitute" elements make the plate if the file has no shells, and are left out otherwise.
Role = Literal["shell", "plane stress", "substitute", "other"]


class DeckElement(NamedTuple):
    """An element. One of the role "other" is not in the plate, but a line can select an edge."""

    kind: str
    role: Role
    shape: ElementType | None
    nodes: list[Label]


@dataclass
class DeckSet:
    """A named set, which may hold both nodes and elements."""

    name: str
    members: dict[ItemKind, set[Label]] = field(default_factory=dict)
    problem: str = ""  # why the set could not be read, if it could not


@dataclass
class Deck:
    """Nodes and elements by label, and sets by their case-folded names."""

    nodes: dict[Label, list[float]] = field(default_factory=dict)
    elements: dict[Label, DeckElement] = field(default_factory=dict)
    sets: dict[str, DeckSet] = field(default_factory=dict)
    _entries: int = 0

    def add_node(self, label: Label, point: list[float]) -> None:
        if self.nodes.setdefault(label, point) != point:
            raise InputError(f"node {label} is defined twice, in two places. Renumber one.")

    def add_element(self, label: Label, element: DeckElement) -> None:
        if self.elements.setdefault(label, element) != element:
            raise InputError(f"element {label} is defined twice, differently. Renumber one.")

    def defined(self, of: ItemKind) -> Collection[Label]:
        return self.nodes if of == "nodes" else self.elements

    def set_named(self, name: str) -> DeckSet:
        return self.sets.setdefault(name.casefold(), DeckSet(name))

    def extend(self, name: str, of: ItemKind, labels: Iterable[Label]) -> None:
        self.set_named(name).members.setdefault(of, set()).update(labels)

    def members(self, name: str, of: ItemKind) -> set[Label]:
        """Return the members of an earlier set, or raise if it is missing or could not be read."""
        found = self.sets.get(name.casefold())
        if found and found.problem:
            raise InputError(f"it uses the set {name!r}, which is not read.")
        if not found or of not in found.members:
            raise InputError(f"there is no set of {of} {name!r} before it. Define that first.")
        self.count_entries(len(found.members[of]))
        return found.members[of]

    def within(self, span: range, of: ItemKind, prefix: str = "") -> list[Label]:
        """Return the defined labels in `span`, which may be far longer than the mesh."""
        if not span:
            raise InputError(f"the range from {span.start} runs backwards. Put the least first.")
        defined = self.defined(of)
        self.count_entries(min(len(span), len(defined)))
        numbers: Iterable[int] = span
        if len(span) > len(defined):
            tails = (str(label).rpartition(".")[2] for label in defined)
            numbers = {int(tail) for tail in tails if tail.isdecimal() and int(tail) in span}
        labels = (f"{prefix}{number}" if prefix else number for number in numbers)
        return [label for label in labels if label in defined]

    def count_entries(self, count: int) -> None:
        """Limit the total size of the sets, which ranges and nested sets can make huge."""
        self._entries += count
        if self._entries > MAX_ITEMS + SETS_PER_ITEM * (len(self.nodes) + len(self.elements)):
            raise InputError(f"the sets exceed the limit of {MAX_ITEMS:,} entries. Use fewer.")

    @contextmanager
    def defining(self, name: str, line: Line) -> Iterator[None]:
        """Record an error in the block as the set's problem, so that only using that set fails."""
        defined = self.set_named(name)
        try:
            yield
        except InputError as error:
            defined.problem = defined.problem or f"{line.location}: {error.problem}"

    def unused_nodes(self) -> int:
        return len(self.nodes.keys() - {n for e in self.elements.values() for n in e.nodes})

    def warn_if_cut(self) -> None:
        """Warn of unused nodes, the only sign of truncation in a file with no end marker."""
        if unused := self.unused_nodes():
            logger.warning(
                "%d nodes are in no element, and nothing marks the end of the file. Check that it "
                "is not truncated.",
                unused,
            )

    def listing(self) -> Listing:
        listing = Listing(np.array(list(self.nodes.values())).reshape(-1, 3))
        node_index = {label: index for index, label in enumerate(self.nodes)}
        cell_index = self._add_cells(listing, node_index)
        for found in self.sets.values():
            if found.problem:
                logger.warning("The set %r is not read: %s", found.name, found.problem)
                listing.reserve(found.name)
                continue
            for of, labels in found.members.items():
                index = node_index if of == "nodes" else cell_index
                listed = listing.node_sets if of == "nodes" else listing.cell_sets
                listed[found.name].append(np.array([index[x] for x in labels if x in index], int))
                defined = self.defined(of)
                if undefined := [label for label in labels if label not in defined]:
                    first = min(undefined, key=str)
                    logger.warning("The set %r lists %s, which is undefined.", found.name, first)
        return listing

    def _add_cells(self, listing: Listing, node_index: dict[Label, int]) -> dict[Label, int]:
        roles = plate_roles(Counter((x.role, x.kind) for x in self.elements.values() if x.kind))
        blocks: dict[tuple[ElementType, int], dict[Label, list[int]]] = defaultdict(dict)
        for label, (_, role, shape, nodes) in self.elements.items():
            if shape and (role in roles or shape == "line"):
                try:
                    blocks[shape, len(nodes)][label] = [node_index[node] for node in nodes]
                except KeyError as error:
                    raise missing_node(label, error.args[0]) from None
        cell_index: dict[Label, int] = {}
        for (shape, _), rows in blocks.items():
            indices = listing.add(shape, np.array(list(rows.values())), list(map(str, rows)))
            cell_index.update(zip(rows, indices.tolist(), strict=True))
        return cell_index


def find_include(name: str, line: Line, chain: list[Path], sizes: list[int]) -> Path:
    """Find the file that `line` includes, and append its size to `sizes`, those read so far.

    `chain` lists the open files, the main one first. Solvers differ on whether a name is relative
    to the including file or to the main file, so both are tried.
    """
    paths = [parent.parent / name.replace("\\", "/") for parent in (chain[-1], chain[0])]
    found = list(filter(os.path.isfile, paths))
    with located(line):
        if len(found) == 2 and not found[0].samefile(found[1]):
            raise InputError(
                f"{name} is both beside this file and beside the main one, and solvers differ on "
                "which they take. Rename one."
            )
        file = file_beside(chain[-1] if paths[0] in found else chain[0], name, sum(sizes))
        if any(file.samefile(parent) for parent in chain):
            raise InputError(f"{name} includes itself, directly or not. Break the cycle.")
        if len(chain) > MAX_INCLUDE_DEPTH or len(sizes) > MAX_INCLUDES:
            raise InputError(
                f"the includes exceed the limit of {MAX_INCLUDES} files, {MAX_INCLUDE_DEPTH} deep. "
                "Export the mesh as one file."
            )
    sizes.append(file.stat().st_size)
    return file


def plate_roles(counts: Counter[tuple[Role, str]]) -> set[Role]:
    """Return the roles that make the plate, given each type's count, and warn of the others."""

    def kinds(roles: set[Role]) -> Counter[str]:
        return Counter({kind: n for (role, kind), n in counts.items() if role in roles})

    roles: set[Role] = {"shell", "plane stress"}
    if not kinds({"shell"}) and (substitutes := _counted(kinds({"substitute"}))):
        logger.warning("The file has no shells, so these elements make the plate: %s.", substitutes)
        roles.add("substitute")
    others = kinds({role for role, _ in counts} - roles)
    if not kinds(roles):
        raise InputError(
            f"the file has no shell elements{f', only {_counted(others)}' if others else ''}. "
            "Mesh the plate's surface with shells, and export them too."
        )
    warn_of_other_elements(others)
    return roles


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in counts.items())


def warn_of_other_elements(counts: Counter[str]) -> None:
    if counts:
        logger.warning(
            "Only shells make the plate. These elements add no stiffness or mass, though a set "
            "of lines can select edges: %s.",
            _counted(counts),
        )


def warn_of_unread(entries: Iterable[tuple[str, Line]]) -> None:
    """Warn of skipped keywords or cards that may affect the mesh, given with their lines."""
    first: dict[str, Line] = {}
    for name, line in entries:
        first.setdefault(name[:40], line)
    if names := [f"{name} ({line.location})" for name, line in first.items()]:
        logger.warning(
            "These entries are not read. If they move, join or remove parts of the mesh, the plate "
            "differs from the file's model: %s.",
            ", ".join(names[:20]) + (", ..." if len(names) > 20 else ""),
        )


def note_unused(names: Iterable[str]) -> None:
    """Log the keywords or cards that give sections, supports and loads, which are not read."""
    if distinct := list({name.upper(): name for name in names}.values()):
        logger.info(
            "Only the mesh and its sets are read from the file. Thicknesses, materials and their "
            "directions, supports and loads come from the case, and not from: %s.",
            ", ".join(distinct[:20]),
        )


class LocalSystem(NamedTuple):
    origin: FloatArray
    axes: FloatArray  # (3, 3): a unit vector in each row

    def position(self, local: ArrayLike) -> list[float]:
        point = self.origin + np.asarray(local) @ self.axes
        if not np.abs(point).max() < 1e100:  # the limit on all input numbers
            raise InputError(f"a point lies at {point.tolist()}. Correct its coordinate system.")
        return point.tolist()


def axes_through(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return right-handed unit axes as rows, with x along `first` and `second` in the x-y plane."""
    first, second = (x / (np.abs(x).max() or 1) for x in (first, second))
    normal = np.cross(first, second)
    if np.linalg.norm(normal) < 1e-12:  # parallel but for rounding, as both are scaled to about 1
        raise InputError(
            "the coordinate system has no axes. Give it three points that are not in a line."
        )
    axes = np.array([first, np.cross(normal, first), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def cartesian(kind: str, coordinates: list[float]) -> list[float]:
    """Convert "R" (x, y, z), "C" (r, angle, z) or "S" (r, polar angle, azimuth), in degrees."""
    if kind == "R":
        return coordinates
    radius, (theta, phi) = coordinates[0], np.radians(coordinates[1:])
    if kind == "C":
        return [radius * np.cos(theta), radius * np.sin(theta), coordinates[2]]
    ring = radius * np.sin(theta)
    return [ring * np.cos(phi), ring * np.sin(phi), radius * np.cos(theta)]
