"""Plate elements: their shapes, strain operators and values between nodes."""

from .block import Block, blocks_of
from .interpolation import interpolation
from .strains import StrainOperator, strain_operators
from .turning import strain_turning

__all__ = [
    "Block",
    "StrainOperator",
    "blocks_of",
    "interpolation",
    "strain_operators",
    "strain_turning",
]
