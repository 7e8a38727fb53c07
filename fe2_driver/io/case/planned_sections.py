"""Sections whose inputs have been checked, but whose offline stage has not run yet."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sca_plate import Cell, CellSpec, Section, SectionOptions, build_section, section_key
from sca_plate.toolkit import IntArray, Progress, under

from ...fem.gauss_points import GaussPoints
from ...problem.plate import Plate
from ..messages import collecting_messages

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class PlannedSection:
    """A section that is not built yet. It has the `cell`, `options` and `key` of a `Section`."""

    table: str
    """The key of the cell's table in the case, such as `cells.rim`."""
    spec: CellSpec
    cell: Cell
    options: SectionOptions

    @property
    def key(self) -> str:
        with under("section"):
            return section_key(self.cell, **dict(self.options))

    @property
    def is_linear(self) -> bool:
        return not any(each.is_inelastic for each in self.cell.materials)

    @property
    def bytes_per_point(self) -> int:
        """A lower bound on a Gauss point's memory: its clusters' strains and their derivatives."""
        options, filled = self.options, self.cell.phases >= 0
        points = int(np.count_nonzero(filled if options.solid else filled.any(axis=2)))
        clusters = {"fft": points, "sca": min(options.clusters, points), "modal": 0}[options.method]
        strains = 6 if options.solid else options.components
        return clusters * strains * (16 + 4 * options.components)


Sections = Sequence[Section | PlannedSection | None]
"""The plate's section, and then each region's. None means that no section is given there."""


def built(section: Section | PlannedSection, progress: Progress | None) -> Section:
    """Build a section unless it is ready, and add its warnings to the job's messages."""
    if isinstance(section, Section):
        # If the warnings are cached, `build_section` or an earlier job has logged them.
        if "warnings" not in vars(section):
            for warning in section.warnings:
                logger.warning("%s", warning)
        with collecting_messages() as messages:
            messages.extend({"warnings": list(section.warnings), "notices": []})
        return section
    with under("section"):
        return build_section(section.cell, progress=progress, **dict(section.options))


def section_of_elements(plate: Plate, sections: Sections) -> IntArray:
    """Return the index into `sections` of each element's section, with shape (elements,)."""
    mesh = plate.geometry
    index = np.zeros(mesh.element_count, dtype=int)
    for number, region in enumerate(plate.regions, start=1):
        if sections[number] is not None:
            index[mesh.select(region.on).elements] = number
    return index


def saved_sections(plate: Plate, sections: Sections, points: GaussPoints) -> list[Section | None]:
    """Match each of `sections` to the one saved with the Gauss `points` of an earlier run.

    The match is None for a section that later regions cover completely, and so no element uses.
    """
    of_points = section_of_elements(plate, sections)[points.elements]
    indices, first = np.unique(of_points, return_index=True)
    saved = dict(zip(indices, points.section_index[first], strict=True))
    return [points.sections[saved[i]] if i in saved else None for i in range(len(sections))]
