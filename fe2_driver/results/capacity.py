"""Checks, before a run starts, that its histories and results can fit in memory and on disk."""

import os
import shutil
import tempfile
from pathlib import Path

from sca_plate.toolkit import InputError, IntArray, require_memory, under

from ..meshes import PlateMesh
from ..problem.plate import Plate

# The disk space of one element in one increment, rounded up: four Gauss points with 16 strains and
# resultants of 8 bytes take 1,024 bytes for the increment and its substep, before maxima and VTK.
BYTES_PER_ELEMENT = 2000
# One time step of one Gauss point has 16 strains and resultants of 8 bytes, and about two more
# copies of them on the way to a file.
BYTES_PER_POINT = 400
# A run is refused at the start if the history of even this fraction of its Gauss points would not
# fit in memory. Chosen: a larger fraction would refuse plates in which little yields.
FEWEST_YIELDING = 0.1


def require_room_for_increments(increments: int, elements: int, out: str | Path | None) -> None:
    what = f"keeping {increments:,} increments of {elements:,} elements"
    _require_disk(BYTES_PER_ELEMENT * increments * elements, what, "Use fewer of either.", out)


def require_room_for_time_steps(increments: int, substeps: int, points: int) -> None:
    """Check the disk for all time steps, and the memory for the time steps of one increment."""
    with under("substeps"):
        for require, steps in ((_require_disk, increments * substeps), (require_memory, substeps)):
            what = f"keeping the history of {points:,} Gauss points in {steps:,} time steps"
            require(BYTES_PER_POINT * steps * points, what, "Use fewer.")


def require_room_for_microstates(sizes: IntArray) -> None:
    """Check the memory, given the bytes (g,) that each Gauss point stores once it has yielded."""
    with under("section", "method"):
        require_memory(
            FEWEST_YIELDING * sizes.sum(),
            f"the history of {len(sizes):,} Gauss points",
            'Use a coarser mesh, fewer clusters or --scheduler; "fft" suits only a few points.',
        )


def require_room_for_pass(plate: Plate, mesh: PlateMesh, bytes_per_point: int = 0) -> None:
    """Check the memory for a further pass of a run, in which every Gauss point may yield."""
    size = plate._bytes(len(mesh.points)) + 4 * mesh.element_count * bytes_per_point
    # The last pass is kept meanwhile, and a run that is killed for its memory keeps no answer.
    what = f"a mesh of {mesh.element_count:,} elements"
    require_memory(2 * size, what, "Use a machine with more, or a part of a symmetric plate.")


def _require_disk(size: float, what: str, fix: str, out: str | Path | None = None) -> None:
    """Raise an `InputError` if `size` bytes exceed both the output disk and the temporary one."""
    paths = (Path(each).absolute() for each in (out or Path(), tempfile.gettempdir()))
    folders = (next(filter(os.path.isdir, (each, *each.parents))) for each in paths)
    if size > (total := max(shutil.disk_usage(each).total for each in folders)) > 0:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB on disk, and there are "
            f"{total / 1e9:,.1f} GB. {fix}"
        )
