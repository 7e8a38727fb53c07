"""`--save`: a job's sections as files of their own."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from sca_plate import Section, load_section
from sca_plate.toolkit import InputError

from ..io.folder import explaining_write_errors


def prepare_saving(file: Path, out: str | Path | None, results: Iterable[str]) -> None:
    """Find out before the offline stage whether `Section.save` will refuse the file."""
    is_in_out = out is not None and file.resolve().parent == Path(out).expanduser().resolve()
    if is_in_out and any(map(file.resolve().match, results)):
        raise InputError(f"{file} is one of the results. Choose a name such as a.h5.", "--save")
    with explaining_write_errors(file):
        file.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=file.parent).close()
    if file.exists() and file.stat().st_size:
        try:
            load_section(file)
        except InputError:
            raise InputError(
                f"{file} exists and is not a section that this program reads, so it is not "
                "overwritten. Move it away, or choose another name.",
                "--save",
            ) from None


def save_sections(sections: Sequence[Section], file: Path) -> None:
    """The first as `a.h5`, and any others as `a_2.h5` and so on."""
    for number, section in enumerate(sections, start=1):
        section.save(file if number == 1 else file.with_stem(f"{file.stem}_{number}"))
