"""The cores and the memory that the machine, its control groups and SLURM allow this process."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

MEMBERSHIP, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    granted = filter(None, map(_count, ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")))
    return min([cores, *granted, *_quotas()])


def memory_limits() -> Iterator[tuple[int, str]]:
    """Yield each memory limit in bytes, with a description of what sets it."""
    yield psutil.virtual_memory().total, "this machine"
    if sys.platform == "linux":
        address_space = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            yield address_space, "the limit on this process (ulimit -v)"
    for group in _groups("memory"):
        for size in _numbers(group, "memory.max", "memory.limit_in_bytes"):
            yield size, "this container or job"
    counts = {
        "SLURM_MEM_PER_NODE": 1,
        "SLURM_MEM_PER_CPU": _count("SLURM_CPUS_ON_NODE") or _count("SLURM_CPUS_PER_TASK"),
        "SLURM_MEM_PER_GPU": _count("SLURM_GPUS_ON_NODE"),
    }
    # A job sets one of these variables, and may inherit others from the job that submitted it. We
    # cannot tell which is which, so only the largest is a sure limit. 0 means the whole node.
    sizes = [
        (count * each, f"this job ({name})")
        for name, count in counts.items()
        if count and (each := _size(name)) is not None
    ]
    if sizes and all(size for size, _ in sizes):
        yield max(sizes)


@cache
def _quotas() -> tuple[int, ...]:
    """Return the control groups' CPU quotas in whole cores. Cached, as they are needed often."""
    names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    found = (_numbers(group, *names) for group in _groups("cpu"))
    # A group without a quota has only its period.
    return tuple(math.ceil(each[0] / each[1]) for each in found if len(each) == 2)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of the process's control group and its ancestors, in versions 1 and 2.

    A container may see its own group as the root, and then the other folders do not exist.
    """
    for line in _text(MEMBERSHIP).splitlines() or ["0::/"]:
        controllers, _, name = line.partition(":")[2].partition(":")
        own = PurePosixPath(name.lstrip("/"))
        if not controllers or controller in controllers.split(","):
            for mount in {controllers, controllers and controller}:
                yield from (GROUPS / mount / each for each in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Return the positive integers in these files, which write `max` or -1 for no limit."""
    words = (word for name in names for word in _text(group / name).split())
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="surrogateescape")
    return ""


def _count(name: str) -> int:
    value = os.environ.get(name, "").strip()
    return int(value) if value.isdecimal() else 0


def _size(name: str) -> int | None:
    """Return a SLURM variable's size in bytes. Without a letter, its unit is the mebibyte."""
    match = re.fullmatch(r"(\d+)([KMGT]?)B?", os.environ.get(name, "").strip().upper())
    return int(match[1]) * 1024 ** " KMGT".index(match[2] or "M") if match else None
