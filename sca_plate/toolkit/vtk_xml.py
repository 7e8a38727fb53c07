"""The arrays of VTK's XML files, in all their encodings."""

import base64
import lzma
import re
import zlib
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .machine import require_memory

_APPENDED = re.compile(rb"(<AppendedData[^>]*)>\s*_")
_NUMBERS = re.compile(r"U?Int(8|16|32|64)|Float(32|64)|Bit")
_COMPRESSORS = ("vtkZLibDataCompressor", "vtkLZMADataCompressor", "vtkLZ4DataCompressor")


class VtkXml:
    """A VTK XML file, whose arrays are decoded on demand, and never beyond their expected length.

    A damaged file may raise any error of the XML parser or of a decompressor.
    """

    def __init__(self, text: bytes) -> None:
        """Parse the XML.

        Args:
            text: The whole file.
        """
        self._appended = memoryview(b"")
        # Raw appended data is not XML.
        if found := _APPENDED.search(text):
            self._appended = memoryview(text)[found.end() :]
            text = text[: found.start()] + found[1] + b"/></VTKFile>"
        if b"<!ENTITY" in text:
            raise InputError("it defines XML entities, which VTK never writes. Export it again.")
        self.root = ElementTree.fromstring(text.lstrip())
        """The `VTKFile` element."""
        orders = {"LittleEndian": "<", "BigEndian": ">"}
        self._byte_order = orders[self.root.get("byte_order", "LittleEndian")]
        self._header = self._dtype(self.root.get("header_type", "UInt32"))

    @staticmethod
    def arrays(piece: Element, group: str) -> dict[str, Element]:
        """Return the `DataArray` elements that hold numbers, by name.

        Args:
            piece: The `Piece` element to search.
            group: The tag of one of its children, such as `CellData`, `PointData` or `Cells`.
        """
        arrays: dict[str, Element] = {}
        for array in piece.iterfind(f"{group}/DataArray"):
            name, is_numeric = array.get("Name", ""), _NUMBERS.fullmatch(array.get("type", ""))
            if is_numeric and arrays.setdefault(name, array) is not array:
                raise InputError(f"it has several arrays {name!r}, as for time steps. Save one.")
        return arrays

    @staticmethod
    def components(array: Element) -> int:
        """Return how many numbers an array has for each point or cell.

        Args:
            array: A `DataArray` element.
        """
        return int(array.get("NumberOfComponents") or 1)

    def values(self, array: Element, rows: int) -> NDArray[Any]:
        """Decode an array.

        Args:
            array: A `DataArray` element.
            rows: The number of points or cells that the array covers.

        Returns:
            The values (rows, components), in the array's own type.
        """
        count, is_bits = rows * self.components(array), array.get("type") == "Bit"
        dtype = self._dtype("UInt8" if is_bits else array.attrib["type"])
        # Decoding makes several copies, for which 32 bytes are allowed for each value.
        require_memory(32 * count, f"its array {array.get('Name')!r}", "Use a coarser grid.")
        # Elements that describe the array may stand before its data.
        text = " ".join([array.text or "", *(child.tail or "" for child in array)])
        if array.attrib["format"] == "ascii":
            values = _parsed(text, dtype)
        else:
            size = -(-count // 8) if is_bits else count * dtype.itemsize
            is_inline = array.get("format") == "binary"
            stream = _decoded(text.encode()) if is_inline else self._appended_data(array)
            values = np.frombuffer(self._payload(stream, size), dtype)
            values = np.unpackbits(values)[:count] if is_bits else values
        if len(values) != count:
            raise ValueError(f"{array.get('Name')!r} has {len(values)} values, not {count}")
        return values.astype(dtype.newbyteorder("="), copy=False).reshape(rows, -1)

    def _dtype(self, name: str) -> np.dtype[Any]:
        return np.dtype(self._byte_order + np.dtype(name.lower()).str[1:])

    def _appended_data(self, array: Element) -> memoryview:
        start = int(array.attrib["offset"])
        if self.root.findall("AppendedData")[0].get("encoding") == "raw":
            return self._appended[start:]
        offsets = (int(each.attrib["offset"]) for each in self.root.iterfind(".//*[@offset]"))
        end = min((offset for offset in offsets if offset > start), default=None)
        return _decoded(bytes(self._appended[start:end]).partition(b"<")[0])

    def _payload(self, stream: memoryview, size: int) -> bytes | memoryview:
        """Return the `size` bytes of data after the header, decompressing any blocks."""
        first, width = int(np.frombuffer(stream, self._header, 1)[0]), self._header.itemsize
        if not (compressor := self.root.get("compressor")):
            return stream[width : width + first]
        if compressor not in _COMPRESSORS:
            raise InputError(f"its {compressor} is not known. Save it with zlib, LZMA or LZ4.")
        _, full, last, *lengths = np.frombuffer(stream, self._header, 3 + first).tolist()
        sizes = [full] * (first - 1) + [last or full]
        if sum(sizes) != size:
            raise ValueError(f"an array has {sum(sizes)} bytes, not {size}")
        start, blocks = (3 + first) * width, []
        for length, inflated in zip(lengths, sizes, strict=True):
            blocks.append(_inflated(compressor, bytes(stream[start : start + length]), inflated))
            start += length
        return b"".join(blocks)


def _inflated(compressor: str, block: bytes, size: int) -> bytes:
    if compressor == "vtkLZ4DataCompressor":
        import imagecodecs

        return bytes(imagecodecs.lz4_decode(block, out=size))
    decompressor = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor()
    return decompressor.decompress(block, size + 1)


def _parsed(text: str, dtype: np.dtype[Any]) -> NDArray[Any]:
    numbers = np.loadtxt([text.replace("\n", " ") + " 0"], comments=None, ndmin=1)[:-1]
    values = numbers.astype(dtype)
    # Some scripts write fractions under an integer type.
    return values if dtype.kind == "f" or np.array_equal(values, numbers) else numbers


def _decoded(text: bytes) -> memoryview:
    """Decode base64, in which a header and its data may be encoded and padded separately."""
    parts = re.findall(rb"[^=]+=*", b"".join(text.split()))
    return memoryview(b"".join(base64.b64decode(part, validate=True) for part in parts))
