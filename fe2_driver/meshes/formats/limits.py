"""Limits on the size of mesh files, and of the data that they unpack or refer to."""

from pathlib import Path

from sca_plate.toolkit import InputError, existing_file, relative_to, require_memory

# Chosen limits. Larger ones admit larger meshes, but let a damaged file take more time and memory.
MAX_BYTES = 2**29
MAX_INCLUDE_DEPTH, MAX_INCLUDES = 16, 1000
MAX_ITEMS = 20_000_000  # entries of all sets, or lines of all instances
SETS_PER_ITEM = 20  # further set entries that are allowed for each node and element
MAX_REPLICATIONS = 1_000_000  # cards that Nastran's replication may generate
_MEMORY_PER_BYTE = 25  # assumed memory for parsing each byte of a file


def check_size(size: int) -> None:
    """Raise if `size` bytes of mesh data exceed the limit, or would not fit in memory."""
    if size > MAX_BYTES:
        raise InputError(
            f"the mesh is larger than the limit of {MAX_BYTES // 2**20} MiB. Export a coarser "
            "mesh, without results."
        )
    require_memory(_MEMORY_PER_BYTE * size, "reading the mesh", "Export a coarser mesh.")


def file_beside(path: Path, name: str, size_so_far: int = 0) -> Path:
    """Find a file that `path` refers to by a relative name, and check its size."""
    with relative_to(path.parent):
        found = existing_file(name)
    check_size(size_so_far + found.stat().st_size)
    return found


class RunningSize:
    """The total size of the arrays unpacked so far. A small file can declare many huge ones."""

    def __init__(self) -> None:
        self.total = self.checked = 0

    def add(self, size: int) -> None:
        """Add `size` bytes. The total is checked once per MiB, as the check is slow."""
        self.total += max(size, 0)
        if self.total > self.checked + 2**20:
            check_size(self.total)
            self.checked = self.total
