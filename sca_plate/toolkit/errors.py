"""The two ways in which work fails: bad input, and no convergence."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A mistake in the input. `key` is where it stands; `problem` gives the value and a fix."""

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(problem, key)
        self.problem = problem
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem

    def under(self, *parents: str | int) -> "InputError":
        """The same error, seen from the table that holds its key."""
        parts = [str(part) for part in (*parents, self.key)]
        return InputError(self.problem, ".".join(part for part in parts if part))


class ConvergenceError(RuntimeError):
    """A solver found no solution. What it gave before this is valid."""


@contextmanager
def under(*keys: str | int) -> Iterator[None]:
    """An `InputError` raised inside this block belongs under `keys`."""
    try:
        yield
    except InputError as error:
        raise error.under(*keys) from None


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the known word nearest to `word`, or lists them."""
    names = {str(name).casefold(): str(name) for name in known}
    nearest = difflib.get_close_matches(str(word).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    if not names:
        return "None is defined."
    listed = list(names.values())
    return f"Choose from: {', '.join(listed[:24])}{', ...' if len(listed) > 24 else '.'}"
