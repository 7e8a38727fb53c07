"""Reading the `.npz` archives that hold a checkpoint or the state of a refinement."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


def read_arrays(file: Path) -> dict[str, NDArray[Any]]:
    """Return the arrays by name, or an empty dictionary if the file is missing or damaged.

    Damage to the archive's directory can hide its last arrays, so the caller must check that the
    array written last is present.
    """
    try:
        # NumPy trusts each array's header, and may stop reading before the checksum is verified.
        with zipfile.ZipFile(file) as archive:
            if archive.testzip() is not None:
                return {}
        with np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except MemoryError:
        raise
    except Exception:  # A damaged archive may name any compression, each with its own errors.
        return {}
