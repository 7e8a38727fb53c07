"""The lines of an input deck, and the Abaqus tokenizer that plate meshes and TexGen cells share.

Consecutive data lines stay one string, so that a table of a million voxels can go straight to
NumPy. This module is internal to the project, and is not exported by the toolkit.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from .errors import InputError
from .files import read_text

_BLANKS = r"[^\S\n]*+"
# A comment, or a keyword line with its continuations. A keyword line that ends in a comma is
# continued only by a line that looks like parameters, since CalculiX allows data there.
_COMMENT_OR_KEYWORD = re.compile(
    rf"""\n{_BLANKS}(
        \*\*.*
        | \*(?:
            .*,{_BLANKS}\n
            (?:{_BLANKS}(?:\*\*.*|[,\ \t]*+{_BLANKS})\n)*+  # comments and empty lines between
            (?={_BLANKS}(?!\*)(?:.*=|(?:GEN(?:E|ER|ERA|ERATE?)?|INTERNAL|UNSORTED){_BLANKS}(?:,|$)))
        )*.*
    )""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
# TexGen does not quote the name of its file of orientations, even if the name has commas.
_ORI_FILE = re.compile(r'(?i)=\s*+([^="]+?\.ori\b)')


class Line(NamedTuple):
    """A line of a deck, or several consecutive lines of which the first has the `number`."""

    text: str
    number: int
    source: str  # the name of the included file, or empty in the main file

    @property
    def location(self) -> str:
        return f"line {self.number}" + (f" of {self.source}" if self.source else "")


@contextmanager
def located(line: Line) -> Iterator[None]:
    """Put the line's location before the message of any `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{line.location}: {error.problem}") from None


def deck_text(path: Path) -> str:
    """Read a file whose size the caller has checked, without the Ctrl-Z that DOS editors append."""
    return read_text(path, path.stat().st_size).removesuffix("\x1a")


@dataclass
class Card:
    """An Abaqus keyword with its parameters and data. Names are in capitals, without blanks."""

    keyword: str
    options: dict[str, str]  # a parameter without a value has an empty one
    line: Line
    data: list[Line] = field(default_factory=list)  # the data lines, split only at comments

    def __getitem__(self, option: str) -> str:
        """Return the value of a required parameter."""
        if not self.options.get(option):
            raise InputError(f"{self.line.location}: *{self.keyword} has no {option}=. Add it.")
        return self.options[option]

    def value(self, option: str) -> str:
        """Return an optional parameter's value in capitals and without blanks, or else ""."""
        return _normalised(self.options.get(option, ""))

    @property
    def text(self) -> str:
        """All the data lines as one string."""
        return "\n".join(run.text for run in self.data)

    @cached_property
    def rows(self) -> list[Line]:
        """The data lines one by one, without the empty ones."""
        return [
            Line(text, number, run.source)
            for run in self.data
            for number, text in enumerate(run.text.split("\n"), run.number)
            if text.strip().strip(", \t")
        ]


def read_cards(
    path: Path,
    vocabulary: Mapping[str, str],
    included_file: Callable[[Card, list[Path]], Path | None],
) -> list[Card]:
    """Read the cards of an Abaqus input file, and of the files that it includes.

    Args:
        path: The main file.
        vocabulary: The keywords whose abbreviations are expanded, each with its parameters
            separated by spaces. Other keywords and parameters are kept as they are written.
        included_file: Returns the file whose lines follow a keyword line, or None. It is given the
            card and the open files, the main one first. It must refuse cycles and excessive sizes.
    """
    cards: list[Card] = []

    def read(chain: list[Path]) -> None:
        source, number = chain[-1].name if len(chain) > 1 else "", 0
        # The pieces alternate: a run of data lines, each after its newline, then a starred line.
        for piece in _COMMENT_OR_KEYWORD.split("\n" + deck_text(chain[-1])):
            is_starred = piece.startswith("*")
            if is_starred and not piece.startswith("**"):
                card = _card(Line(piece, number + 1, source), vocabulary)
                if card.keyword != "INCLUDE":
                    cards.append(card)
                if file := included_file(card, chain):
                    read([*chain, file])
            elif piece and cards and not is_starred:
                cards[-1].data.append(Line(piece[1:], number + 1, source))
            number += is_starred + piece.count("\n")

    read([path])
    return cards


def split(text: str) -> list[str]:
    """Split a line at the commas outside quotes, and remove the quotes and surrounding blanks."""
    if '"' not in text:
        return [word.strip() for word in text.split(",")]
    words = [""]
    for index, piece in enumerate(text.split('"')):
        first, *rest = [piece] if index % 2 else piece.split(",")
        words[-1] += first
        words += rest
    return [word.strip() for word in words]


def _card(line: Line, vocabulary: Mapping[str, str]) -> Card:
    parts = map(str.strip, line.text.split("\n"))
    text = "".join(part for part in parts if part.strip(", \t") and not part.startswith("**"))
    first, *words = split(_ORI_FILE.sub(r'="\1"', text[1:]))
    keyword = _expanded(first, vocabulary)
    known = vocabulary.get(keyword, "").split()
    pairs = (word.partition("=") for word in words if word)
    options = {_expanded(key, known): value.strip() for key, _, value in pairs}
    return Card(keyword, options, Line(text, line.number, line.source))


def _normalised(word: str) -> str:
    return "".join(word.upper().split())


def _expanded(word: str, known: Collection[str]) -> str:
    """Expand an abbreviation. An ambiguous one of three letters or more takes its first match."""
    if (word := _normalised(word)) in known:
        return word
    matches = [name for name in known if name.startswith(word)]
    return matches[0] if len(matches) == 1 or (matches and len(word) > 2) else word
