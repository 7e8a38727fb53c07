"""Plate sections with a periodic microstructure, by self-consistent clustering analysis."""

from . import toolkit
from .cells.cell import Cell, CellSpec
from .materials.base import InelasticMaterial, Material, MaterialPoints
from .materials.elastic import Elastic, Orthotropic
from .toolkit import InputError

__all__ = [
    "Cell",
    "CellSpec",
    "Elastic",
    "InelasticMaterial",
    "InputError",
    "Material",
    "MaterialPoints",
    "Orthotropic",
    "toolkit",
]
