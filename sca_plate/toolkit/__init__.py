"""Tools for programs built on sca_plate: checked inputs, safe files, kernels and timing."""

from .cache_files import cache_file
from .compiled import kernel
from .components import RESULTANTS, STRAINS
from .errors import ConvergenceError, InputError, suggest, under
from .files import (
    FilePath,
    atomic_write,
    existing_file,
    read_hdf5,
    read_text,
    relative_to,
    retry_while_held,
)
from .locks import file_lock
from .machine import Stopwatch, limited_blas, require_memory, thread_count, threaded_map
from .progress import Progress
from .spec import Count, Counts, FloatArray, IntArray, NonNegative, Number, Positive, Spec, Whole
from .tables import Table
from .vtk_xml import VtkXml

__all__ = [
    "RESULTANTS",
    "STRAINS",
    "ConvergenceError",
    "Count",
    "Counts",
    "FilePath",
    "FloatArray",
    "InputError",
    "IntArray",
    "NonNegative",
    "Number",
    "Positive",
    "Progress",
    "Spec",
    "Stopwatch",
    "Table",
    "VtkXml",
    "Whole",
    "atomic_write",
    "cache_file",
    "existing_file",
    "file_lock",
    "kernel",
    "limited_blas",
    "read_hdf5",
    "read_text",
    "relative_to",
    "require_memory",
    "retry_while_held",
    "suggest",
    "thread_count",
    "threaded_map",
    "under",
]
