"""Reading TOML, with tolerance for Windows paths and pasted text, and advice on syntax errors."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sca_plate.toolkit import InputError, read_text

# Chosen limits, far above any real case. They bound the parser's time and depth of recursion.
MAX_BYTES = 4 * 2**20
MAX_DEPTH = 32

# A string, a comment or a no-break space. Closing quotes are optional, so that an unclosed string
# is scanned only once.
_TOKEN = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\[^\n])*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+|\xa0""",
    re.DOTALL,
)
_FILE_NAME = re.compile(r'"[^"]*\.\w{1,8}"')
_INTENDED_ESCAPE = re.compile(r"\\(?:\\|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})")


def read_tables(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    try:
        tables = parse_toml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        advice = _line_and_advice(text, error)
        raise InputError(f"{path} is not valid TOML: {error}.{advice}") from None
    if not tables:
        raise InputError(f"{path} is empty. `sca-plate example` lists cases to start from.")
    return tables


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML in which file names may contain plain backslashes. Bad syntax is a ValueError."""
    _check_depth(_TOKEN.sub("", text))
    return tomllib.loads(_TOKEN.sub(_corrected_token, text))


def _corrected_token(match: re.Match[str]) -> str:
    r"""Read "meshes\new.msh" as a Windows path, not as a name with a line break in it."""
    token = match[0]
    if token == "\N{NO-BREAK SPACE}":  # Text that is pasted from a web page may have these.
        return " "
    is_key = match.string[match.end() : match.end() + 80].lstrip(" \t").startswith("=")
    if not is_key and _FILE_NAME.fullmatch(token) and "\\" in _INTENDED_ESCAPE.sub("", token):
        return token.replace("\\", "\\\\")
    return token


def _check_depth(bare_text: str) -> None:
    """Refuse deep nesting before parsing, since the parser's time and stack grow with it."""
    brackets = dots = 0
    for symbol in re.findall(r"[\[\]{}.,=\n]", bare_text):
        brackets += (symbol in "[{") - (symbol in "]}")
        dots = dots + 1 if symbol == "." else 0
        if brackets + dots > MAX_DEPTH:
            raise InputError(f"tables or lists are nested beyond the limit of {MAX_DEPTH} levels.")


def _line_and_advice(text: str, error: ValueError) -> str:
    """Quote the line at which the parser stopped, and suggest the likely fix."""
    position = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(position[1]) - 1] if position else text.rstrip().rpartition("\n")[2]
    if "overwrite" in str(error) or "twice" in str(error):
        fix = "Give each key and table once; [[supports]] and [[loads]] take double brackets."
    elif "\\" in line:
        fix = "Put text with backslashes in single quotes."
    else:
        fix = 'Write key = value, words in "straight quotes", and numbers as 0.5, without units.'
    return f" The line reads: {line.strip()[:120]!r}. {fix}"
