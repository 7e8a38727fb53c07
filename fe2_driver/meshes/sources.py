"""Whatever a script may pass as a mesh."""

from typing import Any

from sca_plate.toolkit import InputError

from .mesh import PlateMesh


def as_plate_mesh(source: Any) -> PlateMesh:
    """The plate mesh that `source` stands for."""
    if isinstance(source, PlateMesh):
        return source
    raise InputError(f"expected a PlateMesh, got a {type(source).__name__}.")
