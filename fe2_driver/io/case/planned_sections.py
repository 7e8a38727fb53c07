"""Sections whose inputs are checked, and whose offline stage is still to run."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sca_plate import (
    Cell,
    CellSpec,
    Section,
    SectionOptions,
    build_section,
    section_key,
)
from sca_plate.toolkit import IntArray, Progress, under

from ...fem.gauss_points import GaussPoints
from ...problem.plate import Plate
from ..messages import collecting_messages

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class PlannedSection:
    """Has the `cell`, `options` and `key` of the `Section` that it will become."""

    table: str
    """Where the cell stands in the case, such as `cells.rim`."""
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
        """A lower bound on the `Section`'s: each cluster's strains and their sensitivities."""
        options, filled = self.options, self.cell.phases >= 0
        points = int(np.count_nonzero(filled if options.solid else filled.any(axis=2)))
        clusters = {"fft": points, "sca": min(options.clusters, points), "modal": 0}[options.method]
        strains = 6 if options.solid else options.components
        return clusters * strains * (16 + 4 * options.components)


Sections = Sequence[Section | PlannedSection | None]
"""That of the plate, then that of each region."""


def built(section: Section | PlannedSection, progress: Progress | None) -> Section:
    """The section, with its warnings among the job's messages."""
    if isinstance(section, Section):
        # Once they have been found, `build_section` or an earlier job has logged them.
        if "warnings" not in vars(section):
            for warning in section.warnings:
                logger.warning("%s", warning)
        with collecting_messages() as messages:
            messages.extend({"warnings": list(section.warnings), "notices": []})
        return section
    with under("section"):
        return build_section(section.cell, progress=progress, **dict(section.options))


def section_of_elements(plate: Plate, sections: Sections) -> IntArray:
    """(elements,): an index into `sections`."""
    mesh = plate.geometry
    index = np.zeros(mesh.element_count, dtype=int)
    for number, region in enumerate(plate.regions, start=1):
        if sections[number] is not None:
            index[mesh.select(region.on).elements] = number
    return index


def saved_sections(plate: Plate, sections: Sections, points: GaussPoints) -> list[Section | None]:
    """What stood for each of `sections` at the `points` of an earlier run of this plate.

    One that later regions cover whole has no counterpart, and needs none.
    """
    places, first = np.unique(
        section_of_elements(plate, sections)[points.elements], return_index=True
    )
    saved = dict(zip(places, points.section_index[first], strict=True))
    return [points.sections[saved[i]] if i in saved else None for i in range(len(sections))]
