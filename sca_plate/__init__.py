"""Plate sections with a periodic microstructure, by self-consistent clustering analysis."""

from . import toolkit
from .cells.cell import Cell, CellSpec
from .cells.holes import Circle, Cross, Ellipse, Rectangle, Slot
from .cells.layered import Laminate, Layer, Perforated
from .cells.sandwiches import Corrugated, Honeycomb
from .cells.texgen import TexGen
from .cells.voxels import Voxels
from .cells.woven import Woven
from .full_field.local_fields import LocalFields
from .materials.base import InelasticMaterial, Material, MaterialPoints
from .materials.damage import Hashin, ResinDamage
from .materials.elastic import Elastic, Orthotropic
from .materials.plastic import Plastic
from .paths.load_path import LoadPath
from .section.check import SectionCheck, full_field_error
from .section.driving import PathIncrement, follow_path, replay
from .section.microstate import Microstate, Response
from .section.options import SectionOptions
from .section.section import Section, build_section, load_section, section_key
from .section.trainer import SectionTrainer
from .toolkit import ConvergenceError, InputError

__all__ = [
    "Cell",
    "CellSpec",
    "Circle",
    "ConvergenceError",
    "Corrugated",
    "Cross",
    "Elastic",
    "Ellipse",
    "Hashin",
    "Honeycomb",
    "InelasticMaterial",
    "InputError",
    "Laminate",
    "Layer",
    "LoadPath",
    "LocalFields",
    "Material",
    "MaterialPoints",
    "Microstate",
    "Orthotropic",
    "PathIncrement",
    "Perforated",
    "Plastic",
    "Rectangle",
    "ResinDamage",
    "Response",
    "Section",
    "SectionCheck",
    "SectionOptions",
    "SectionTrainer",
    "Slot",
    "TexGen",
    "Voxels",
    "Woven",
    "build_section",
    "follow_path",
    "full_field_error",
    "load_section",
    "replay",
    "section_key",
    "toolkit",
]
