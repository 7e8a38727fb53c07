"""Sections whose inputs are checked, and whose offline stage is still to run."""

from dataclasses import dataclass

import numpy as np

from sca_plate import (
    Cell,
    CellSpec,
    InelasticMaterial,
    Section,
    SectionOptions,
    build_section,
    section_key,
)
from sca_plate.toolkit import Progress, under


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
        return not any(isinstance(each, InelasticMaterial) for each in self.cell.materials)

    @property
    def bytes_per_point(self) -> int:
        """A floor under that of the `Section`: each cluster's strains and their sensitivities."""
        options, solid = self.options, int(np.count_nonzero((self.cell.phases >= 0).any(axis=2)))
        clusters = {"fft": solid, "sca": min(options.clusters, solid), "modal": 0}[options.method]
        return clusters * options.components * (16 + 4 * options.components)


def built(section: Section | PlannedSection, progress: Progress | None) -> Section:
    if isinstance(section, Section):
        return section
    with under("section"):
        return build_section(section.cell, progress=progress, **dict(section.options))
