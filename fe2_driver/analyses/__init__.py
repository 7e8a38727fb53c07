"""Static, transient, frequency and buckling analyses of a plate."""

from ..results.increments import Increment, Modes, Substep
from ..solvers.state import Restart
from .analysis import Analysis, Solver
from .buckling import Buckling
from .frequencies import Frequencies
from .sequence import Steps
from .static import Static, StaticSolver
from .transient import Damping, Transient

__all__ = [
    "Analysis",
    "Buckling",
    "Damping",
    "Frequencies",
    "Increment",
    "Modes",
    "Restart",
    "Solver",
    "Static",
    "StaticSolver",
    "Steps",
    "Substep",
    "Transient",
]
