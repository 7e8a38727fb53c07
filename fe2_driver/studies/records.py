"""A variant's folder, and its record of what was run there."""

import json
import zlib
from functools import cache
from pathlib import Path

from ..io.csv_json import SUMMARY, json_text
from ..io.folder import newest, output_folder
from ..parallel.worker_entry import code_on_disk
from .values import Parameters, plain
from .variants import Job, Outcome

RECORD = "variant.json"
_code = cache(code_on_disk)


def kept_outcome(folder: Path, job: Job) -> Outcome | None:
    """The outcome of the same job, if it ran to an end here and all its files are still here."""
    try:
        record = json.loads(newest(folder / RECORD).read_bytes())
        summary = newest(folder / SUMMARY).read_bytes()
        if (record["fingerprint"], record["checksum"]) != (job.fingerprint, zlib.crc32(summary)):
            return None
        if any((folder / name).stat().st_size != size for name, size in record["files"].items()):
            return None
        is_stale = record.get("code") != _code()
        return Outcome(json.loads(summary), record["cause"], record["seconds"], is_stale=is_stale)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def write_outcome(path: Path, parameters: Parameters, job: Job | None, outcome: Outcome) -> None:
    """Write the files that came back from a worker and, last of all, the record."""
    ended = job is not None and outcome.summary is not None
    record = {
        "parameters": plain(parameters),
        "status": "failed" if outcome.cause else "ok",
        "cause": outcome.cause,
        "traceback": outcome.trace,
        "seconds": outcome.seconds,
    }
    # Without new results, only the old summary is removed, as it would pass for this attempt's.
    replaced = job.files if job and outcome.files else () if ended else (SUMMARY,)
    with output_folder(path, (RECORD, *replaced)) as folder:
        folder.clear()
        for name in sorted(outcome.files, key=SUMMARY.__eq__):
            folder.write(name, outcome.files[name])
        if job and ended:
            files = (newest(file) for pattern in job.files for file in path.glob(pattern))
            record |= {
                "fingerprint": job.fingerprint,
                "code": _code(),
                "checksum": zlib.crc32(newest(path / SUMMARY).read_bytes()),
                "files": {file.name: file.stat().st_size for file in files},
            }
        folder.write(RECORD, json_text(record).encode())
