"""Reading a case: its tables, and the checked input objects that they describe."""

import logging
import os
import re
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sca_plate import LoadPath, Section, SectionOptions, load_section
from sca_plate.toolkit import FilePath, InputError, Spec, relative_to, suggest, under

from ...analyses import Analysis, Steps
from ...analyses.analysis import analysis_keys
from ...problem.accuracy import Accuracy, accuracy_of
from ...problem.plate import Plate
from ...problem.regions import Region
from .names import Names, known_name
from .overrides import LISTS, with_value
from .planned_sections import PlannedSection
from .text import read_tables

logger = logging.getLogger(__name__)

PLATE_TABLES = ("regions", "supports", "loads", "probes")
"""The fields of a `Plate` that are tables of their own in a case file."""
TABLES = (
    *("materials", "cell", "cells", "section", "path"),
    *("plate", *PLATE_TABLES, "analysis", "steps", "accuracy", "study"),
)
_PLATE_KEYS = [key for key in Plate.model_fields if key not in (*PLATE_TABLES, "section")]
_REGION_KEYS = ["cell" if key == "section" else key for key in Region.model_fields]
_SECTION_KEYS = [*SectionOptions.model_fields, "file"]

CaseSource = str | Path | Mapping[str, Any]


class _SavedSection(Spec):
    file: FilePath


class Case:
    """The tables of a case. Each is checked on first use, so a job needs only its own to be valid.

    File names are relative to the case file or, for tables from a script, to the working directory.
    """

    folder: Path
    tables: dict[str, Any]

    def __init__(
        self, source: "CaseSource | Case", overrides: Mapping[str, Any] | None = None
    ) -> None:
        if isinstance(source, Case):
            self.folder, self.tables = source.folder, dict(source.tables)
        elif isinstance(source, Mapping):
            self.folder, self.tables = Path.cwd(), dict(source)
        else:
            file = Path(source).absolute()
            self.folder, self.tables = file.parent, read_tables(file)
        for key, value in (overrides or {}).items():
            self.tables = with_value(self.tables, key, self._with_absolute_path(value))
        _refuse_unknown(self.tables, TABLES, "table")
        self._planned: dict[str, PlannedSection] = {}

    @cached_property
    def path(self) -> LoadPath | None:
        with self._reading("path"):
            return LoadPath.from_table(self.tables["path"]) if "path" in self.tables else None

    @cached_property
    def analysis(self) -> Analysis:
        if "steps" not in self.tables:
            with self._reading("analysis"):
                return Analysis.from_table(self.tables.get("analysis", {}))
        if "analysis" in self.tables:
            problem = "this cannot be combined with [[steps]]. Make it a step, or remove it."
            raise InputError(problem, "analysis")
        with self._reading():
            return Steps(steps=self._list("steps"))

    @cached_property
    def plate(self) -> Plate:
        """The plate without its sections, which are `section` and `region_sections`."""
        if "plate" not in self.tables:
            problem = "this table is missing. Add it, or use `sca-plate cell` for a cell alone."
            raise InputError(problem, "plate")
        for key in LISTS:
            self._list(key)
        values = self._table("plate", _PLATE_KEYS)
        values |= {key: self.tables[key] for key in PLATE_TABLES if key in self.tables}
        values["regions"] = [{k: x for k, x in own.items() if k != "cell"} for own in self._regions]
        with self._reading(), case_keys():
            return Plate(**values)

    @cached_property
    def accuracy(self) -> Accuracy | None:
        """The target of the plate's run, if it has one."""
        return accuracy_of(self.plate, self.tables.get("accuracy"))

    @cached_property
    def section(self) -> Section | PlannedSection | None:
        """The section from `[section] file`, or else the one planned for [cell], or else None."""
        if self._saved_section:
            if "cell" in self.tables:
                logger.info("[cell] is not used, nor its materials, since [section] names a file.")
            return self._saved_section
        return self._plan(self.tables["cell"], "cell") if "cell" in self.tables else None

    @cached_property
    def region_sections(self) -> list[PlannedSection | None]:
        return [
            self._plan(region["cell"], f"regions.{index}.cell") if "cell" in region else None
            for index, region in enumerate(self._regions)
        ]

    def missing_cell(self) -> InputError:
        names = ", ".join(map(str, self._table("cells")))
        named = f" name one of [cells] ({names}) as in --set cell=NAME," * bool(names)
        problem = f"this table is missing. Add it,{named} or give [section] a `file`."
        return InputError(problem, "cell")

    @cached_property
    def _regions(self) -> list[dict[str, Any]]:
        regions = self.tables.get("regions", ())
        return [_table(each, f"regions.{i}", _REGION_KEYS) for i, each in enumerate(regions)]

    @cached_property
    def _names(self) -> Names:
        with self._reading():
            return Names(self._table("materials"), self._table("cells"))

    @cached_property
    def _saved_section(self) -> Section | None:
        table = self._table("section", _SECTION_KEYS)
        if "file" not in table:
            return None
        with self._reading("section"):
            file = _SavedSection(file=table.pop("file")).file
            with under("file"):
                section = load_section(file)
            asked = section.options.replace(**table)
            for key in (key for key in table if key != "tolerance"):
                if (saved := getattr(section.options, key)) != getattr(asked, key):
                    problem = f"{table[key]!r} differs from the saved section's {saved!r}."
                    raise InputError(f"{problem} Remove this key, or `file`.", key)
        return replace(section, options=asked) if "tolerance" in table else section

    @cached_property
    def _options(self) -> SectionOptions:
        """The options in [section]. If it names a saved section, regions use that one's options."""
        if self._saved_section:
            return self._saved_section.options
        table = self._table("section")
        with self._reading("section"):
            return SectionOptions.from_table(table)

    def _plan(self, cell: Any, key: str) -> PlannedSection:
        """Plan the section of the cell under `key`, which is a table or a name from [cells]."""
        if isinstance(cell, str):
            with under(key):
                cell = known_name(cell, self._table("cells"), "cells")
            key = f"cells.{cell}"
        if key not in self._planned:
            names, options = self._names, self._options
            with self._reading(key):
                spec = names.named("cells", cell) if isinstance(cell, str) else names.cell(cell)
                self._planned[key] = PlannedSection(key, spec, spec.build(), options)
        return self._planned[key]

    def _list(self, key: str) -> tuple[Any, ...]:
        if not isinstance(entries := self.tables.get(key, ()), list | tuple):
            raise InputError(f"expected a list of tables. Write [[{key}]].", key)
        return tuple(entries)

    def _table(self, key: str, known: list[str] | None = None) -> dict[str, Any]:
        return _table(self.tables.get(key, {}), key, known)

    @contextmanager
    def _reading(self, *key: str) -> Iterator[None]:
        with relative_to(self.folder), under(*key):
            yield

    def _with_absolute_path(self, value: Any) -> Any:
        """Resolve a file name in an override that exists only relative to the working directory."""
        is_file = isinstance(value, str | Path) and Path(value).suffix and os.path.isfile(value)  # noqa: PTH113
        return Path(value).absolute() if is_file and not (self.folder / value).exists() else value


@contextmanager
def case_keys() -> Iterator[None]:
    """Report the input errors of a plate or an analysis under the keys of the case file."""
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, case_key(error.key)) from None


def case_key(key: str) -> str:
    """Return the case file's dotted key for a field of a `Plate` or an `Analysis`."""
    key = re.sub(r"^(regions\.\d+\.)?section$", r"\1cell", key)
    field = key.partition(".")[0]
    if field in _PLATE_KEYS:
        return f"plate.{key}"
    if field in analysis_keys() and field not in PLATE_TABLES:
        return f"analysis.{key}"
    return key


def _table(value: Any, key: str, known: list[str] | None = None) -> dict[str, Any]:
    if isinstance(value, Spec):
        value = {name: getattr(value, name) for name in value.model_fields_set}
    if not isinstance(value, Mapping):
        raise InputError(f"expected one table of keys, got {reprlib.repr(value)}.", key)
    if known:
        with under(key):
            _refuse_unknown(value, known, "key")
    return dict(value)


def _refuse_unknown(table: Mapping[str, Any], known: Any, what: str) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown {what}. {suggest(key, known)}", str(key))
