"""The errors for bad input and for lack of convergence, and helpers for their messages."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A mistake in the input. Its message is `key: problem`."""

    def __init__(self, problem: str, key: str = "") -> None:
        """Create the error, and keep both arguments as attributes.

        Args:
            problem: What is wrong, with the value and a suggested fix.
            key: The dotted key of the input, if one is at fault.
        """
        super().__init__(problem, key)
        self.problem = problem
        """What is wrong, with the value and a suggested fix."""
        self.key = key
        """The dotted key of the input, such as `cell.layers.0.thickness`. It may be empty."""

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem

    def under(self, *parents: str | int) -> "InputError":
        """Return a copy with `parents` before its key, unless the key is a `SCA_PLATE_` variable.

        Args:
            *parents: The table names and list indices to put before the key, outermost first.
        """
        is_setting = self.key.startswith("SCA_PLATE_")
        parts = [str(part) for part in (*(() if is_setting else parents), self.key)]
        return InputError(self.problem, ".".join(part for part in parts if part))


class ConvergenceError(RuntimeError):
    """A solver found no solution. The increments that it has already returned are valid."""


@contextmanager
def under(*keys: str | int) -> Iterator[None]:
    """A context manager that puts `keys` before the key of any `InputError` raised inside it.

    Args:
        *keys: The table names and list indices to put before the key, outermost first.
    """
    try:
        yield
    except InputError as error:
        raise error.under(*keys) from None


def suggest(word: object, known: Iterable[object]) -> str:
    """Suggest a fix for a word that is not known.

    Args:
        word: What the user wrote.
        known: The valid words. Letter case is ignored in comparing them.

    Returns:
        A sentence that offers the nearest valid word or, if none is near, lists up to 24.
    """
    names = {str(name).casefold(): str(name) for name in known}
    nearest = difflib.get_close_matches(str(word).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    if not names:
        return "None is defined."
    listed = list(names.values())
    return f"Choose from: {', '.join(listed[:24])}{', ...' if len(listed) > 24 else '.'}"
