"""Where the Gauss points are, and which section each has."""

from dataclasses import dataclass
from typing import Any

from sca_plate.toolkit import FloatArray, IntArray

Section = Any


@dataclass(frozen=True, eq=False)
class GaussPoints:
    """The g Gauss points of a plate, element by element: four to a quad, three to a triangle."""

    positions: FloatArray
    """(g, 2)"""
    areas: FloatArray
    """(g,): the area that each stands for."""
    elements: IntArray
    """(g,): the element of each."""
    angles: FloatArray
    """(g,): degrees from the plate's x to the cell's x."""
    sections: tuple[Section, ...]
    """The different sections in use, all of one theory."""
    section_index: IntArray
    """(g,): an index into `sections`."""

    def __len__(self) -> int:
        return len(self.areas)

    def element_means(self, values: FloatArray) -> FloatArray:
        """(elements, ...): the mean of values (g, ...) over each element."""
        raise NotImplementedError

    def element_maxima(self, values: FloatArray) -> FloatArray:
        """(elements, ...): the largest of values (g, ...) in each element."""
        raise NotImplementedError
