"""Static, frequency and buckling analyses of a plate."""

from .analysis import Analysis, Restart, Solver
from .buckling import Buckling
from .frequencies import Frequencies
from .outcomes import Increment, Modes, Substep
from .static import Static, StaticSolver

__all__ = [
    "Analysis",
    "Buckling",
    "Frequencies",
    "Increment",
    "Modes",
    "Restart",
    "Solver",
    "Static",
    "StaticSolver",
    "Substep",
]
