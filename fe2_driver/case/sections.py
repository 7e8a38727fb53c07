"""Sections whose inputs are checked, and whose offline stage is still to run."""

from dataclasses import dataclass

from sca_plate import Cell, CellSpec, Section, SectionOptions, build_section, section_key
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


def built(section: Section | PlannedSection, progress: Progress | None) -> Section:
    if isinstance(section, Section):
        return section
    with under("section"):
        return build_section(section.cell, progress=progress, **dict(section.options))
