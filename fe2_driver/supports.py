"""Supports."""

from typing import Literal

from sca_plate.toolkit import Spec

from .fields import Varying
from .meshes import On


class Support(Spec):
    """A `kind` of support, or the values to `fix` some unknowns at, times the load factor."""

    on: On
    kind: Literal["clamped", "simple", "pinned", "symmetry"] | None = None
    fix: dict[str, Varying] | None = None
