"""Meshes of an exact surface: graded ones for references, and unstructured ones like a mesher's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product

import meshio
import numpy as np
from scipy.spatial import Delaunay, KDTree
from shell_problems import Divisions, Surface

Element = list[int]
CELL_TYPES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}


@dataclass(frozen=True)
class Patch:
    """A rectangle of the parameters s and t, mapped by `surface`. Coincident nodes are merged.

    Every mesh has the node sets s0, s1, t0 and t1 at the sides of that rectangle.
    """

    surface: Surface
    s: Sequence[float]
    """The first and last value of s, and any between them that element edges must follow."""
    t: Sequence[float]
    boxes: dict[str, tuple[float, float, float, float]] = field(default_factory=dict)
    """Further node sets, each as the lowest s and t and then the highest."""

    def graded(self, divisions: Divisions) -> meshio.Mesh:
        """Quads with cosine spacing, and these divisions between any two neighbouring lines."""
        s, t = (
            np.interp(_cosine(len(lines) - 1, count), range(len(lines)), lines)
            for lines, count in zip((self.s, self.t), divisions, strict=True)
        )
        first = np.arange(len(s) * len(t)).reshape(len(s), -1)[:-1, :-1].reshape(-1, 1)
        quads = first + np.array([0, len(t), len(t) + 1, 1])
        return self._mesh(np.array(list(product(s, t))), quads.tolist())

    def unstructured(
        self, size: tuple[float, float], element: str, seed: int, order: int = 1
    ) -> meshio.Mesh:
        """Elements of about `size` in s and t: "triangle", "mixed" or "quad".

        Triangles are Delaunay's, of jittered points. A mixed mesh joins pairs of them. Quads come
        from splitting a mixed mesh of twice the size, as Gmsh's full-quad algorithm does.
        """
        rng, spacing = np.random.default_rng(seed), np.array(size) * (1 + (element == "quad"))
        points, elements = [], []
        for ends in product(pairwise(self.s), pairwise(self.t)):
            low, high = np.transpose(ends)
            counts = np.maximum(np.round((high - low) / spacing), 1).astype(int)
            own, block = _block(counts, element, rng)
            if order == 2:
                own, middles = _with_middles(own, block)
                block = [nodes + middle for nodes, middle in zip(block, middles, strict=True)]
            elements += [[len(points) + node for node in nodes] for nodes in block]
            points += list(low + own / counts * (high - low))
        return self._mesh(np.array(points), elements)

    def _mesh(self, parameters: np.ndarray, elements: list[Element]) -> meshio.Mesh:
        points = np.column_stack(np.broadcast_arrays(*self.surface(*parameters.T))).astype(float)
        twins = KDTree(points).query_ball_point(points, 1e-10 * np.ptp(points))
        kept, numbers = np.unique([min(each) for each in twins], return_inverse=True)
        cells: dict[str, list[Element]] = {}
        for nodes in elements:
            distinct = list(dict.fromkeys(numbers[nodes].tolist()))
            cells.setdefault(CELL_TYPES[len(distinct)], []).append(distinct)
        (s0, *_, s1), (t0, *_, t1) = self.s, self.t
        sides = {"s0": (s0, t0, s0, t1), "s1": (s1, t0, s1, t1)}
        sides |= {"t0": (s0, t0, s1, t0), "t1": (s0, t1, s1, t1)}
        sets = {}
        for name, box in (sides | self.boxes).items():
            is_inside = np.abs(parameters.clip(box[:2], box[2:]) - parameters).max(axis=1) < 1e-9
            sets[name] = np.unique(numbers[is_inside])
        return meshio.Mesh(points[kept], cells, point_sets=sets)


def _cosine(intervals: int, count: int) -> np.ndarray:
    whole, part = np.divmod(np.arange(intervals * count + 1), count)
    return whole + (1 - np.cos(np.pi * part / count)) / 2


def _block(
    counts: np.ndarray, element: str, rng: np.random.Generator
) -> tuple[np.ndarray, list[Element]]:
    """A mesh of the rectangle from the origin to `counts`, with evenly spaced nodes around it."""
    points = np.indices(counts + 1, float).reshape(2, -1).T
    is_inner = ((points > 0) & (points < counts)).all(axis=1)
    points[is_inner] += rng.uniform(-0.35, 0.35, (is_inner.sum(), 2))
    elements = Delaunay(points).simplices.tolist()
    if element != "triangle":
        elements = _paired(points, elements, rng)
    if element == "quad":
        points, elements = _split(points, elements)
        points = _smoothed(points, elements, counts)
    return points, elements


def _sides(nodes: Element) -> list[tuple[int, int]]:
    return list(pairwise([*nodes, nodes[0]]))


def _paired(
    points: np.ndarray, triangles: list[Element], rng: np.random.Generator
) -> list[Element]:
    """Join neighbours in random order, where the quad's angles are within 45 degrees of square."""
    owners = {side: index for index, nodes in enumerate(triangles) for side in _sides(nodes)}
    single, quads = set(range(len(triangles))), []
    for a, b in rng.permutation(list(owners)).tolist():
        pair = owners[a, b], owners.get((b, a))
        if single.issuperset(pair):
            left, right = (sum(triangles[index]) - a - b for index in pair)
            quad = [a, right, b, left]
            sides = np.diff(points[[*quad, a, right]] @ [1, 1j])
            if np.abs(np.angle(sides[1:] / sides[:-1], deg=True) - 90).max() < 45:
                single.difference_update(pair)
                quads.append(quad)
    return quads + [triangles[index] for index in sorted(single)]


def _with_middles(points: np.ndarray, elements: list[Element]) -> tuple[np.ndarray, list[Element]]:
    """Add a node at the middle of each side. Return the points, and each element's new nodes."""
    numbers: dict[tuple[int, ...], int] = {}
    middles = [
        [numbers.setdefault(tuple(sorted(side)), len(points) + len(numbers)) for side in sides]
        for sides in map(_sides, elements)
    ]
    return np.vstack([points, points[list(numbers)].mean(axis=1)]), middles


def _split(points: np.ndarray, elements: list[Element]) -> tuple[np.ndarray, list[Element]]:
    """Divide each element into one quad at each of its corners."""
    points, middles = _with_middles(points, elements)
    quads = [
        [node, middles[index][corner], len(points) + index, middles[index][corner - 1]]
        for index, nodes in enumerate(elements)
        for corner, node in enumerate(nodes)
    ]
    return np.vstack([points, [points[nodes].mean(axis=0) for nodes in elements]]), quads


def _smoothed(points: np.ndarray, quads: list[Element], counts: np.ndarray) -> np.ndarray:
    """Move each inner node once, to the mean of the centres of its quads."""
    sums = np.zeros_like(points)
    np.add.at(sums, np.array(quads), points[quads].mean(axis=1, keepdims=True))
    is_inner = ((points > 0) & (points < counts)).all(axis=1, keepdims=True)
    return np.where(is_inner, sums / np.bincount(np.ravel(quads))[:, None], points)
