"""Time cratepy's online stage on a 32-cluster von Mises cell: python benchmarks/peer_cratepy.py

Run it with the interpreter of an environment that has `pip install cratepy==1.0.6`. The cell is
the paper's steel cross in plane strain. cratepy fails on a void, so an elastic inclusion fills the
hole: a stiff one, which costs it fewer iterations than a soft one. The solver's settings are its
defaults, and the time is its own figure, which leaves out the offline stage and the writing of
results. The last line printed is a JSON object.
"""

import json
import tempfile
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import cratepy
import numpy as np

PIXELS = 80
INCREMENTS = 10
YIELD_STRAIN = 400 / 200e3

INPUT = """\
Strain_Formulation 1
Problem_Type 1
RVE_Dimensions
4.0 4.0
Material_Phases 2
1 von_mises 2
elastic_symmetry isotropic 2
    E 200e3
    v 0.3
isotropic_hardening linear 2
    s0 400.0
    a 10e3
2 elastic 1
elastic_symmetry isotropic 2
    E 400e3
    v 0.3
Macroscale_Loading 1
Macroscale_Strain
eps_11 {strain}
eps_21 0.0
eps_12 0.0
eps_22 0.0
Number_of_Load_Increments {increments}
Cluster_Analysis_Scheme
1 static
    base_clustering 1
    1 1
2 static
    base_clustering 1
    1 1
Number_of_Clusters
1 28
2 4
Discretization_File
{grid}
Minimize_Output
"""


def cross_phases() -> np.ndarray:
    """Phase 2 in a centred cross of two 2.0 x 0.5 rectangles, and phase 1 round it."""
    x, y = abs((np.indices((PIXELS, PIXELS)) + 0.5) * 4 / PIXELS - 2)
    return np.where((np.maximum(x, y) < 1) & (np.minimum(x, y) < 0.25), 2, 1)


def last_increment(folder: Path) -> dict[str, float]:
    """Run the cell, and return the last row of cratepy's table of homogenised results."""
    grid, case = folder / "cross.rgmsh.npy", folder / "cross.dat"
    np.save(grid, cross_phases())
    case.write_text(INPUT.format(strain=4 * YIELD_STRAIN, increments=INCREMENTS, grid=grid))
    with redirect_stdout(StringIO()):
        cratepy.crate_simulation(str(case))
    header, *_, last = (folder / "cross" / "cross.hres").read_text().splitlines()
    return dict(zip(header.split(), map(float, last.split()), strict=True))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        row = last_increment(Path(folder))
    if not np.isclose(row["LoadFactor"], 1):
        raise SystemExit(f"cratepy stopped at the load factor {row['LoadFactor']}.")
    print(json.dumps({"seconds_per_increment": row["RunEffectTime"] / row["Increment"]}))


if __name__ == "__main__":
    main()
