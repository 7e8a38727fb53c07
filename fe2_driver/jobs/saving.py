"""`--save`: writing each section of a job to a file of its own."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from sca_plate import Section, load_section
from sca_plate.toolkit import InputError

from ..io.folder import explaining_write_errors


def prepare_saving(file: Path, out: str | Path | None, results: Iterable[str]) -> None:
    """Raise an `InputError` before the offline stage if a section cannot be saved as `file`.

    `results` are the glob patterns of the files that the job writes to `out`.
    """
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
    """Save the first section as `file`, say `a.h5`, and any others as `a_2.h5` and so on."""
    for number, section in enumerate(sections, start=1):
        section.save(file if number == 1 else file.with_stem(f"{file.stem}_{number}"))
