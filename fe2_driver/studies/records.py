"""Reading and writing `variant.json`, the record of what was run in a variant's folder."""

import json
import zlib
from functools import cache
from pathlib import Path

from ..io.csv_json import SUMMARY, json_text
from ..io.folder import newest, output_folder
from ..parallel.worker_entry import code_on_disk
from .values import Parameters, json_value
from .variants import Outcome, Variant

RECORD = "variant.json"
_code = cache(code_on_disk)


def reusable_outcome(folder: Path, variant: Variant) -> Outcome | None:
    """Return the saved outcome if this variant finished in `folder` and its files are intact."""
    try:
        record = json.loads(newest(folder / RECORD).read_bytes())
        summary = newest(folder / SUMMARY).read_bytes()
        checksum = zlib.crc32(summary)
        if (record["fingerprint"], record["checksum"]) != (variant.fingerprint, checksum):
            return None
        if any((folder / name).stat().st_size != size for name, size in record["files"].items()):
            return None
        is_stale = record.get("code") != _code()
        return Outcome(json.loads(summary), record["cause"], record["seconds"], is_stale=is_stale)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def write_outcome(
    path: Path, parameters: Parameters, variant: Variant | None, outcome: Outcome
) -> None:
    """Write the files that came back from a worker, and then the record that lists them."""
    has_finished = variant is not None and outcome.summary is not None
    record = {
        "parameters": json_value(parameters),
        "status": "failed" if outcome.cause else "ok",
        "cause": outcome.cause,
        "traceback": outcome.traceback_text,
        "seconds": outcome.seconds,
    }
    # After a failure with no results, remove the old summary, which would be taken for a new one.
    replaced = variant.files if variant and outcome.files else () if has_finished else (SUMMARY,)
    with output_folder(path, (RECORD, *replaced)) as folder:
        folder.clear()
        for name in sorted(outcome.files, key=SUMMARY.__eq__):
            folder.write(name, outcome.files[name])
        if variant and has_finished:
            files = (newest(file) for pattern in variant.files for file in path.glob(pattern))
            record |= {
                "fingerprint": variant.fingerprint,
                "code": _code(),
                "checksum": zlib.crc32(newest(path / SUMMARY).read_bytes()),
                "files": {file.name: file.stat().st_size for file in files},
            }
        folder.write(RECORD, json_text(record).encode())
