"""The public names of `fe2_driver`."""

from .analyses import Buckling, Frequencies, Static
from .loads import LineLoad, PointLoad, Pressure
from .meshes import read_mesh
from .plate import Plate, Region
from .results.cell import CellResults
from .results.hdf5 import open_results
from .results.inside import inspect_point
from .results.plate import Results
from .results.xdmf import export_xdmf
from .runs.cases import run_case
from .runs.plate import run_plate
from .studies.design import Study
from .studies.results import StudyResults
from .studies.run import run_study
from .supports import Support

__all__ = [
    "Buckling",
    "CellResults",
    "Frequencies",
    "LineLoad",
    "Plate",
    "PointLoad",
    "Pressure",
    "Region",
    "Results",
    "Static",
    "Study",
    "StudyResults",
    "Support",
    "export_xdmf",
    "inspect_point",
    "open_results",
    "read_mesh",
    "run_case",
    "run_plate",
    "run_study",
]
