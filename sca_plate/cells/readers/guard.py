"""Turning whatever goes wrong with a file into an error that names it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...toolkit import InputError


@contextmanager
def reading(path: Path, form: str) -> Iterator[None]:
    """Report any failure inside this block as a fault of `path`, which should be `form`."""
    try:
        if path.stat().st_size == 0:
            raise InputError("the file is empty. Export or copy it again.")
        yield
    except InputError as error:
        raise InputError(f"{path}: {error.problem}", error.key) from None
    except Exception as error:  # Decoders meet a damaged file with every kind of exception.
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")[:200]
        raise InputError(
            f"{path} cannot be read as {form} ({cause}). It is cut short, damaged or of another "
            "kind. Export or copy it again."
        ) from error
