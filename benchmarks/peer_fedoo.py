"""Time fedoo on a linear clamped MITC4 plate, 128 x 128: python benchmarks/peer_fedoo.py

Run it with the interpreter of an environment that has `pip install "fedoo[solver]==1.1.0"`; the
extra brings the direct solver that fedoo recommends. The time runs from meshing to the solution.
The memory is the peak of the whole process. The last line printed is a JSON object.
"""

import json
import resource
import sys
import tempfile
import time
from contextlib import chdir

import fedoo

SIDE, THICKNESS, YOUNG, POISSON, PRESSURE = 100.0, 1.0, 200e3, 0.3, 1.0
DIVISIONS = 128


def centre_deflection() -> float:
    fedoo.ModelingSpace("3D")
    nodes = DIVISIONS + 1
    mesh = fedoo.mesh.rectangle_mesh(nodes, nodes, 0, SIDE, 0, SIDE, elm_type="quad4", ndim=3)
    steel = fedoo.constitutivelaw.ElasticIsotrop(YOUNG, POISSON)
    section = fedoo.constitutivelaw.ShellHomogeneous(steel, THICKNESS, k=5 / 6)
    plate = fedoo.Assembly.create(fedoo.weakform.PlateEquilibrium(section), mesh, "pquad4mitc")
    problem = fedoo.problem.Linear(plate)
    problem.set_solver("direct", symmetric=True)
    # fedoo's positive pressure pushes against the normal.
    problem.bc.add(fedoo.constraint.Pressure(mesh, -PRESSURE))
    for edge in ("left", "right", "bottom", "top"):
        problem.bc.add("Dirichlet", edge, ["Disp", "Rot"], 0)
    problem.solve(update_weakform=False)
    return float(problem.get_disp("DispZ")[mesh.nearest_node([SIDE / 2, SIDE / 2, 0])])


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        start = time.perf_counter()
        deflection = centre_deflection()
        seconds = time.perf_counter() - start
    figures = {"seconds": seconds, "peak_bytes": peak_bytes(), "deflection": abs(deflection)}
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
