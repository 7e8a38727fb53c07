"""netCDF in its four forms: classic, 64-bit offset, CDF-5, and netCDF-4, which is HDF5.

SciPy reads only the first two, and the netCDF library hangs on some damaged headers.
"""

import math
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ...listing import cut_short
from ..hdf5_items import StoredItem, copy_hdf5, padded_text
from ..numbers import Numbers

_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))
# The data types of a count and of an offset, by the version byte that follows "CDF".
_WIDTHS = {1: ("u4", "u4"), 2: ("u4", "u8"), 5: ("u8", "u8")}
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # the tags of the header's three lists


def read_netcdf(path: Path, wanted: str, attributes: Collection[str]) -> StoredItem:
    """Read the variables and dimensions that match `wanted`. A dimension has only a shape."""
    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            return _read_classic(path.read_bytes(), wanted)
    return copy_hdf5(path, "/", wanted, attributes)


def _read_classic(data: bytes, wanted: str) -> StoredItem:
    """Parse the header's dimensions, attributes and variables, and read the wanted variables."""
    header, (count_type, offset_type) = Numbers(data[4:], ">"), _WIDTHS[data[3]]

    def padded(dtype: str) -> NDArray[Any]:
        values = header.take(dtype, header.one(count_type))
        header.take("u1", -values.nbytes % 4)
        return values

    def names(tag: int) -> Iterator[str]:
        """Yield the name of each entry of a list. The caller must read the rest of the entry."""
        found, count = header.one("u4"), header.one(count_type)
        if found != tag and (found or count):
            raise cut_short("its netCDF header is out of order")
        for _ in range(count):
            yield padded_text(padded("u1").tobytes())

    def attributes() -> dict[str, NDArray[Any]]:
        return {name: padded(_TYPES[header.one("u4")]) for name in names(_ATTRIBUTES)}

    header.one(count_type)  # the number of records, which hold only results
    dimensions = [(name, header.one(count_type)) for name in names(_DIMENSIONS)]
    file = StoredItem(attributes(), {name: StoredItem(shape=(n,)) for name, n in dimensions})
    for name in names(_VARIABLES):
        axes = header.integers(count_type, header.one(count_type))
        variable = StoredItem(attributes(), shape=tuple(dimensions[i][1] for i in axes))
        dtype = ">" + _TYPES[header.one("u4")]
        header.one(count_type)  # the variable's size, which follows from its shape
        values = Numbers(memoryview(data)[header.one(offset_type) :], ">")
        if re.fullmatch(wanted, name):
            count = math.prod(variable.shape[:32])  # a damaged header may list countless axes
            variable.written = values.take(dtype, count).reshape(variable.shape)
            file.members[name] = variable
    return file
