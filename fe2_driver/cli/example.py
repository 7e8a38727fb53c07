"""The command that lists and copies the example cases."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .terminal import printable, terminal

_PACKAGE = Path(__file__).resolve().parents[1]
# The examples are inside the package in a wheel, and beside it in a checkout.
_FOLDER = (_PACKAGE if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent) / "examples"


def example(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="The example to copy. Omit it to list all.")
    ] = None,
    out: Annotated[Path, Option("--out", metavar="DIR", help="Where to put the copy.")] = Path(),
) -> None:
    """List the examples, or copy one into a folder."""
    if name is None:
        for file in _examples():
            title = file.read_text("utf-8").partition("\n")[0].strip('#" ')
            typer.echo(f"{file.stem:<18}{title}")
        typer.echo("\nCopy one with: sca-plate example NAME")
        return
    with terminal():
        copies = _copy(name, out)
    for copy in copies:
        typer.echo(printable(f"Wrote {copy}"))


def _examples() -> list[Path]:
    return [file for suffix in ("toml", "py") for file in sorted(_FOLDER.glob(f"*.{suffix}"))]


def _copy(name: str, out: Path) -> list[Path]:
    """Copy an example and the files that share its stem, such as its mesh."""
    from sca_plate.toolkit import InputError, atomic_write, suggest

    from ..io.folder import explaining_write_errors

    stem, stems = Path(name).stem.casefold(), [file.stem for file in _examples()]
    if stem not in stems:
        raise InputError(f"there is no example {name!r}. {suggest(stem, stems)}")
    copies = {out / file.name: file.read_bytes() for file in sorted(_FOLDER.glob(f"{stem}.*"))}
    with explaining_write_errors(out):
        for copy, content in copies.items():
            if copy.is_symlink() or (copy.exists() and copy.read_bytes() != content):
                raise InputError(f"{copy} exists. Move it away, or choose another folder (--out).")
        out.mkdir(parents=True, exist_ok=True)
        for copy, content in copies.items():
            with atomic_write(copy) as scratch:
                scratch.write_bytes(content)
    return list(copies)
