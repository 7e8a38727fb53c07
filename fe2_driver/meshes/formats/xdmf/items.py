"""The elements of an XDMF file, with their references followed, and the arrays that they name."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import InputError

from ...listing import cut_short, whole
from ..hdf5_items import copy_hdf5
from ..limits import MAX_INCLUDE_DEPTH, RunningSize, file_beside
from ..numbers import Numbers

_STEP = re.compile(r"(//?)(\w+|\*)((?:\[[^\]]*\])*)")
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u", "short": "i"}
_SIZES = {"char": 1, "uchar": 1, "short": 2}


def setting(element: Element, name: str, default: str = "") -> str:
    """Return an attribute such as GridType in lower case. A file may call it plain Type."""
    return (element.get(name) or element.get("Type") or default).strip().lower()


def not_read(what: str) -> InputError:
    return InputError(f"XDMF's {what} is not read. Open the file in ParaView, and save it as .vtu.")


class XdmfDocument:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.root = ElementTree.fromstring(path.read_bytes().lstrip())
        self._size = RunningSize()

    def children(self, parent: Element, tag: str) -> list[Element]:
        """Return the children with this tag, with includes and references resolved."""
        return [found for child in parent for found in self._followed(child, 0) if found.tag == tag]

    def may_be_integer(self, item: Element) -> bool:
        """Return whether a DataItem may hold integers. One in HDF5 often states no type."""
        kind = item.get("NumberType") or item.get("DataType")
        return kind.lower() != "float" if kind else item.get("Format", "").upper() == "HDF"

    def values(self, item: Element) -> NDArray[Any]:
        """Read a DataItem's array, in the shape of its Dimensions."""
        if (kind := setting(item, "ItemType", "uniform")) != "uniform":
            raise not_read(f"DataItem of the type {kind!r}")
        if (
            len(item)
            or item.get("Major", "Row") != "Row"
            or item.get("Compression", "Raw") != "Raw"
        ):
            raise not_read("DataItem with an include, columns first or compression")
        shape = [int(word) for word in item.get("Dimensions", "").split()]
        text, form = (item.text or "").strip(), item.get("Format", "XML").upper()
        if form == "HDF":
            name, _, dataset = text.rpartition(":")
            values = copy_hdf5(file_beside(self.path, name.strip()), dataset.strip()).values
        elif form == "BINARY":
            order = ">" if item.get("Endian", "").lower() == "big" else "<"
            data = file_beside(self.path, text).read_bytes()[int(item.get("Seek", 0)) :]
            values = Numbers(data, order).take(_dtype(item), math.prod(shape))
        elif form == "XML":
            values, dtype = np.array(text.split(), float), _dtype(item)
            values = values.astype(dtype) if dtype.kind == "f" else whole(values)
        else:
            raise not_read(f"format {form!r}")
        self._size.add(values.nbytes)
        if shape and math.prod(shape) != values.size:
            raise cut_short(f"a DataItem of the Dimensions {shape} holds {values.size} numbers")
        return values.reshape(shape or values.shape)

    def _followed(self, element: Element, depth: int) -> Iterator[Element]:
        if element.tag.endswith("}include"):
            if element.get("href"):
                raise not_read("include of another file")
            pointer = element.attrib["xpointer"].strip()
            targets = self._selected(re.sub(r"^xpointer\((.*)\)$", r"\1", pointer))
        elif reference := element.get("Reference"):
            targets = self._selected((element.text or "") if reference == "XML" else reference)[:1]
        else:
            yield element
            return
        if not targets or depth > MAX_INCLUDE_DEPTH or (depth and len(targets) > 2):
            raise cut_short("a reference leads nowhere, or forms a cycle")
        for target in targets:
            yield from self._followed(target, depth + 1)

    def _selected(self, path: str) -> list[Element]:
        """Evaluate the subset of XPath that XDMF's writers use. ElementTree lacks `self::`."""
        path = path.strip()
        document = Element("")
        document.append(self.root)
        found = [document]
        if numbers := re.fullmatch(r"element\(([/\d]+)\)", path):
            path = re.sub(r"\d+", r"*[\g<0>]", numbers[1])
        if _STEP.sub("", path):
            raise not_read(f"path {path[:80]!r}")
        for slashes, tag, tests in _STEP.findall(path):
            if slashes == "//":
                found = list(dict.fromkeys(each for parent in found for each in parent.iter()))
            found = [child for parent in found for child in _step(parent, tag, tests)]
        return found


def _step(parent: Element, tag: str, tests: str) -> list[Element]:
    found = [child for child in parent if tag in ("*", child.tag)]
    for test in map(str.strip, re.findall(r"\[([^\]]*)\]", tests)):
        if test.isdecimal():
            found = found[int(test) - 1 : int(test)]
        elif pair := re.fullmatch(r"""@(\w+)\s*=\s*["']([^"']*)["']""", test):
            found = [child for child in found if child.get(pair[1]) == pair[2]]
        elif re.fullmatch(r"self::\w+(\s+or\s+self::\w+)*", test):
            found = [child for child in found if child.tag in re.findall(r"::(\w+)", test)]
        else:
            raise not_read(f"path with [{test[:80]}]")
    return found


def _dtype(item: Element) -> np.dtype[Any]:
    kind = (item.get("NumberType") or item.get("DataType") or "float").lower()
    return np.dtype(f"{_KINDS[kind]}{_SIZES.get(kind) or int(item.get('Precision', 4))}")
