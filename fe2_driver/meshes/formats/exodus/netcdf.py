"""netCDF in its four forms: classic, 64-bit offset, CDF-5, and netCDF-4, which is HDF5.

SciPy reads only the first two, and the netCDF library hangs on some damaged headers.
"""

import math
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...listing import cut_short
from ..hdf5_items import StoredItem, copy_hdf5, padded_text
from ..number_runs import Numbers

_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))
# The types of a count and of an offset, by the byte that follows "CDF".
_WIDTHS = {1: ("u4", "u4"), 2: ("u4", "u8"), 5: ("u8", "u8")}
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12


def read_netcdf(path: Path, wanted: str, attributes: Collection[str]) -> StoredItem:
    """The variables and dimensions whose names match `wanted`. A dimension has only a shape."""
    with path.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    if is_classic:
        return _Header(path.read_bytes()).contents(wanted)
    return copy_hdf5(path, "/", wanted, attributes)


class _Header:
    """Lists the dimensions, the attributes and the variables, and where each variable starts."""

    def __init__(self, data: bytes) -> None:
        self.data, self.numbers = data, Numbers(data[4:], ">")
        self.count_type, self.offset_type = _WIDTHS[data[3]]

    def contents(self, wanted: str) -> StoredItem:
        self._count()  # of records, which hold only results
        dimensions = [(name, self._count()) for name in self._names(_DIMENSIONS)]
        file = StoredItem(
            self._attributes(), {name: StoredItem(shape=(n,)) for name, n in dimensions}
        )
        for name in self._names(_VARIABLES):
            axes = self.numbers.integers(self.count_type, self._count())
            variable = StoredItem(self._attributes(), shape=tuple(dimensions[i][1] for i in axes))
            dtype = ">" + _TYPES[self.numbers.one("u4")]
            self._count()  # its size, which follows from its shape
            start = self.numbers.one(self.offset_type)
            if re.fullmatch(wanted, name):
                values = Numbers(memoryview(self.data)[start:], ">")
                count = math.prod(variable.shape[:32])
                variable.written = values.take(dtype, count).reshape(variable.shape)
                file.members[name] = variable
        return file

    def _count(self) -> int:
        return self.numbers.one(self.count_type)

    def _padded(self, dtype: str) -> NDArray[Any]:
        values = self.numbers.take(dtype, self._count())
        self.numbers.take("u1", -values.nbytes % 4)
        return values

    def _names(self, tag: int) -> Iterator[str]:
        """Of the entries of a list. The caller takes the rest of each entry."""
        found, count = self.numbers.one("u4"), self._count()
        if found != tag and (found or count):
            raise cut_short("its netCDF header is out of order")
        for _ in range(count):
            yield padded_text(self._padded("u1").tobytes())

    def _attributes(self) -> dict[str, NDArray[np.generic]]:
        return {
            name: self._padded(_TYPES[self.numbers.one("u4")]) for name in self._names(_ATTRIBUTES)
        }
