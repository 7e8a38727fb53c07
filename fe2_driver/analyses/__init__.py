"""Static, frequency and buckling analyses of a plate."""

from .base import Analysis
from .buckling import Buckling
from .frequencies import Frequencies
from .outcomes import Increment, Modes, Step
from .static import Static, StaticSolver

__all__ = [
    "Analysis",
    "Buckling",
    "Frequencies",
    "Increment",
    "Modes",
    "Static",
    "StaticSolver",
    "Step",
]
