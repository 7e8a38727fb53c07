"""The variants of a case file, and the check of the keys that a study varies."""

import re
from collections.abc import Iterable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from sca_plate import Section
from sca_plate.toolkit import InputError, suggest

from ..io import run_folder
from ..io.case.names import matching_names
from ..io.case.overrides import key_parts
from ..io.case.planned_sections import PlannedSection
from ..io.case.reader import PLATE_TABLES, Case, case_keys
from ..io.cell_folder import CELL_FILES
from ..io.messages import collecting_messages
from ..io.run_inputs import RunInputs
from ..jobs import cell_job
from ..jobs.case_job import check_plate_case, run_read_case
from ..jobs.job import JobOptions
from ..jobs.plate_job import check_run
from .values import Parameters, digest
from .variants import Outcome, Variant

_VERSION = version("sca-plate")
# `check_keys` stops after this many invalid variants, so that a large study fails quickly.
_MAX_INVALID_VARIANTS = 200


class CaseVariant(Variant):
    """A variant of a case. It reads its input files at once, so a worker does not need them."""

    files = tuple(dict.fromkeys((*run_folder.FILES, *CELL_FILES)))

    def __init__(self, base: Case, parameters: Parameters, options: JobOptions) -> None:
        # A whole table is set before the keys inside it.
        ordered = sorted(parameters.items(), key=lambda item: len(key_parts(item[0])))
        self._options = options
        self._inputs: RunInputs | None = None
        with collecting_messages() as messages:
            self._case = Case(base, dict(ordered))
            self._case.tables.pop("study", None)
            contents = self._checked_contents()
        self._messages = messages.summary()
        self.fingerprint = digest((_VERSION, options.check, sorted(contents.items())))

    def run(self, folder: Path | None) -> Outcome:
        with collecting_messages() as messages:
            messages.extend(self._messages)
            summary = run_read_case(self._case, replace(self._options, out=folder)).summary
        return Outcome(summary, summary.get("failure"))

    def sections(self) -> list[PlannedSection]:
        if "plate" in self._case.tables and self._case.accuracy:
            return []  # The run chooses its own sections, and shares them through the cache.
        return [x for x in dict.fromkeys(self._all_sections()) if isinstance(x, PlannedSection)]

    def take_sections(self, sections: Iterable[Section]) -> None:
        # Cells that share a section may differ in the names and densities of their materials.
        ready: dict[Any, Section] = {
            planned: replace(section, cell=planned.cell)
            for planned, section in zip(self.sections(), sections, strict=True)
        }
        main, *others = (ready.get(each, each) for each in self._all_sections())
        vars(self._case).update(section=main, region_sections=others)

    def resume_in(self, folder: Path | None) -> None:
        if folder and self._inputs and run_folder.can_resume(folder, self._inputs):
            self._options = replace(self._options, resume=True)

    def _all_sections(self) -> list[Section | PlannedSection | None]:
        case = self._case
        return [case.section, *(case.region_sections if "plate" in case.tables else ())]

    def _checked_contents(self) -> dict[str, str]:
        case = self._case
        if "plate" in case.tables:
            sections = check_plate_case(case)
            with case_keys():
                check_run(case.plate, case.analysis, self._options)
            self._inputs = RunInputs(case.plate, case.analysis, sections, case.accuracy)
            return self._inputs.contents
        section = cell_job.check_cell_case(case, self._options)
        loads = cell_job.load_inputs(case, self._options)
        return {"cell": section.key, "materials": repr(section.cell.materials), **loads}


def check_keys(
    base: Case, keys: list[str], variants: list[Parameters], options: JobOptions
) -> None:
    """Raise an `InputError` if a varied key is wrong. A bad value fails only its own variant.

    A key is confirmed by any valid variant that sets it, so reading one variant is often enough.
    """
    for key in keys:
        _require_used_key(base, key, keys)
    unconfirmed = set(keys)
    errors: list[InputError] = []
    misspelt: dict[str, InputError] = {}
    for index in np.random.default_rng(0).permutation(len(variants)):
        parameters = variants[index]
        if len(errors) == _MAX_INVALID_VARIANTS or not unconfirmed & parameters.keys():
            continue
        if error := _input_error(base, parameters, options):
            errors.append(error)
            misspelt |= {key: error for key in parameters if _is_unknown_key(error, key)}
        else:
            unconfirmed -= parameters.keys()
    for key in keys:
        if key in unconfirmed and key in misspelt:
            raise InputError(f"cannot vary {key!r}: {misspelt[key]}", "study")
    # If no variant is valid, stop for an error of the base case itself, or for a missing key.
    if unconfirmed == set(keys) and errors:
        base_error = str(_input_error(base, {}, options))
        for error in errors:
            if str(error) == base_error or all("is missing" in each.problem for each in errors):
                raise error


def _input_error(base: Case, parameters: Parameters, options: JobOptions) -> InputError | None:
    try:
        CaseVariant(base, parameters, options)
    except InputError as error:
        return error
    return None


def _require_used_key(base: Case, key: str, keys: list[str]) -> None:
    """Refuse a key that no variant would read."""
    table, *rest = key_parts(key)
    has_plate = "plate" in base.tables or any(key_parts(other)[0] == "plate" for other in keys)
    unread = (
        ("study", "path")
        if has_plate
        else ("study", "analysis", "steps", "accuracy", *PLATE_TABLES)
    )
    if table in unread:
        problem = f"a study of a {'plate' if has_plate else 'cell'} does not vary [{table}]."
        raise InputError(f"cannot vary {key!r}: {problem} Remove the key.", "study")
    named = base.tables.get(table, {})
    if table in ("materials", "cells") and len(rest) > 1 and isinstance(named, dict):
        defining = ([table], [table, rest[0]], [table, rest[0], "law"], [table, rest[0], "kind"])
        if not (matching_names(rest[0], named) or any(key_parts(x) in defining for x in keys)):
            problem = f"there is no [{table}.{rest[0]}]. {suggest(rest[0], named)}"
            raise InputError(f"cannot vary {key!r}: {problem}", "study")


def _is_unknown_key(error: InputError, key: str) -> bool:
    """Return whether `error` says that the dotted `key`, or a table above it, does not exist."""
    is_unknown = re.match("unknown (key|table)|there is no such key|this list has", error.problem)
    return bool(is_unknown) and ".".join([*key_parts(key), ""]).startswith(f"{error.key}.")
