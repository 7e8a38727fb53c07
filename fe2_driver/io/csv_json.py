"""Tables as CSV, and summaries as JSON."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from typing import Any

SUMMARY = "summary.json"


def csv_bytes(columns: Mapping[str, Iterable[Any]]) -> bytes:
    """Format columns of equal length, under their names, as CSV. Numbers keep all their digits."""
    stream = io.StringIO()
    rows = (columns, *zip(*columns.values(), strict=True))
    csv.writer(stream).writerows([_as_text(value) for value in row] for row in rows)
    text = stream.getvalue()
    # Without a byte-order mark, Excel reads accents in its own code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")


def json_text(summary: Mapping[str, Any]) -> str:
    """Format a summary as JSON, with one key on each line."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in summary.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
