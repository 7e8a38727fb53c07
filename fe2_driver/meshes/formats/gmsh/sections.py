"""The sections of a Gmsh file, and how their numbers are written."""

import logging
import re
from collections import defaultdict
from pathlib import Path

from sca_plate.toolkit import InputError, read_text

from ...listing import cut_short
from ..hdf5_items import padded_text
from ..limits import MAX_BYTES
from ..numbers import Numbers

logger = logging.getLogger(__name__)

_VERSIONS = (2.0, 2.1, 2.2, 4.0, 4.1)
_FORMAT_1 = {"NOD": "Nodes", "NOE": "Nodes", "ELM": "Elements"}
_READ = "MeshFormat|PhysicalNames|(Partitioned)?Entities|(Parametric)?Nodes|Elements"
# Sections that change neither the mesh nor its groups.
_UNUSED = (
    "Comments?|GhostElements|Periodic(Nodes)?|Parametrizations|(Node|Element|ElementNode)Data"
    "|InterpolationScheme"
)
_START = re.compile(rb"\$(\w+)[ \t\r]*\n")


class GmshSections:
    """The contents of a file's sections. A section may repeat, so `bodies` lists them by name."""

    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        if not re.search(rb"(?m)^\$MeshFormat\s+\S+\s+1\s", data[: 2**20]):
            data = read_text(path, MAX_BYTES).encode()
        self.bodies = _split(data)
        self.version, self.byte_order, self.size_type = 1.0, "", "u8"
        if headers := self.bodies["MeshFormat"]:
            self._read_header(headers[0])
        elif not re.search(rb"\$ELM\s", data):
            raise cut_short("it has no $MeshFormat section")
        if unknown := [name for name in self.bodies if not re.fullmatch(_READ, name)]:
            logger.warning("These sections are not Gmsh's, and are skipped: %s.", unknown[:20])

    def numbers(self, body: bytes) -> Numbers:
        return Numbers(body, self.byte_order)

    def physical_names(self) -> dict[tuple[int, int], str]:
        """Return the groups' names by dimension and number. Format 2.0 gives no dimension."""
        names = {}
        for body in self.bodies["PhysicalNames"]:
            lines = list(filter(None, map(bytes.strip, body.splitlines())))[1:]
            rows = [re.fullmatch(rb'(?:(\d)\s+)?-?(\d+)\s+"?(.*?)"?', line) for line in lines]
            if not all(rows):
                raise cut_short("$PhysicalNames has a line with no number and name")
            for dimension, tag, name in (row.groups() for row in rows if row and row[3].strip()):
                for each in [int(dimension)] if dimension else range(3):
                    names[each, int(tag)] = padded_text(name)
        return names

    def _read_header(self, header: bytes) -> None:
        line, _, one = header.lstrip().partition(b"\n")
        version, binary, size = line.split()
        self.version = float(version)
        if self.version not in _VERSIONS:
            raise InputError(
                f"Gmsh format {self.version:g} is not read. Save the mesh in format 4.1 or 2.2."
            )
        if int(binary):
            self.byte_order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}[one[:4]]
            # `size` is the bytes of a count from format 4.1 on, and of a coordinate before that.
            if self.version == 4.1:
                self.size_type = {4: "u4", 8: "u8"}[int(size)]
            elif int(size) != 8:
                raise InputError("its coordinates are not 8-byte floats. Save the mesh as text.")


def _split(data: bytes) -> defaultdict[str, list[bytes]]:
    """Split the file into sections in order, since a comment may look like a section's start."""
    bodies, position, unclosed = defaultdict(list), 0, set()
    while start := _START.search(data, position):
        name = start[1].decode()
        end_tag = f"$END{name}" if name in _FORMAT_1 else f"$End{name}"
        end = -1 if name in unclosed else data.find(end_tag.encode(), start.end())
        if re.fullmatch(_UNUSED, name):
            unclosed.update([name] if end < 0 else [])
        elif end < 0:
            raise cut_short(f"${name[:40]} has no {end_tag[:44]}")
        else:
            bodies[_FORMAT_1.get(name, name)].append(data[start.end() : end])
        position = start.end() if end < 0 else end + len(end_tag)
    if unclosed:
        logger.warning("$%s has no end. Check that the file is not truncated.", min(unclosed))
    return bodies
