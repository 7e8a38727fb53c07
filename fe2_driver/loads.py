"""Loads at a load factor of one. They keep their direction as the plate deflects."""

from typing import Annotated, ClassVar

from pydantic import BeforeValidator

from sca_plate.toolkit import Number, Spec

from .fields import Varying
from .meshes import On


class Load(Spec):
    """A load, which grows with the load factor."""

    tag = "kind"
    kind: ClassVar[str]


AnyLoad = Annotated[Load, BeforeValidator(Load.from_table)]


class Pressure(Load):
    """A force per area along +z, on some elements or on all."""

    kind = "pressure"

    value: Varying
    on: On | None = None


class LineLoad(Load):
    """A force (x, y, z) per length, on edges."""

    kind = "line"

    on: On
    force: tuple[Varying, Varying, Varying]


class PointLoad(Load):
    """A force (x, y, z) at any position on the plate."""

    kind = "point"

    at: tuple[Number, Number]
    force: tuple[Number, Number, Number]
