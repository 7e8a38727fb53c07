"""Which files are admitted: they exist, and stay within bounds."""

from pathlib import Path

from sca_plate.toolkit import InputError, existing_file, relative_to, require_memory

MAX_BYTES = 2**29
MAX_INCLUDE_DEPTH = 16
MAX_INCLUDES = 1000
MAX_ITEMS = 20_000_000
MAX_REPLICATIONS = 1_000_000
_MEMORY_PER_BYTE = 25
# Asking for the machine's memory takes longer than reading a small array.
_STEP = 2**20


def check_size(size: int) -> None:
    """Refuse `size` bytes of mesh data before they are parsed."""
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
    def __init__(self) -> None:
        self.total = self.checked = 0

    def add(self, size: int) -> None:
        """Refuse `size` more bytes if they take the total past the limits."""
        self.total += max(size, 0)
        if self.total > self.checked + _STEP:
            check_size(self.total)
            self.checked = self.total
