"""Plate sections with a periodic microstructure, by self-consistent clustering analysis."""

from . import toolkit
from .cells.cell import Cell, CellSpec
from .cells.holes import Circle, Cross, Ellipse, Rectangle, Slot
from .cells.layered import Laminate, Layer, Perforated
from .cells.texgen import TexGen
from .cells.voxels import Voxels
from .cells.woven import Woven
from .materials.base import InelasticMaterial, Material, MaterialPoints
from .materials.elastic import Elastic, Orthotropic
from .toolkit import InputError

__all__ = [
    "Cell",
    "CellSpec",
    "Circle",
    "Cross",
    "Elastic",
    "Ellipse",
    "InelasticMaterial",
    "InputError",
    "Laminate",
    "Layer",
    "Material",
    "MaterialPoints",
    "Orthotropic",
    "Perforated",
    "Rectangle",
    "Slot",
    "TexGen",
    "Voxels",
    "Woven",
    "toolkit",
]
