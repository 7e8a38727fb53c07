import json
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from fe2_driver import Plate, Pressure, Static, Support, run_case
from fe2_driver.cli import app
from fe2_driver.meshes import PlateMesh, Selection, rectangle_mesh
from sca_plate import Elastic, Laminate, Layer, Orthotropic, Plastic, build_section

SMALL_CASE = """\
[materials.steel]
law = "plastic"
E = 200e3
nu = 0.3
yield_stress = 300.0
hardening = 8e3
density = 7.85e-9

[cell]
kind = "perforated"
size = [2.0, 2.0]
resolution = [10, 10]
layers = [{ material = "steel", thickness = 3.0 }]
holes = [{ shape = "circle", diameter = 1.0 }]

[section]
clusters = 4

[path]
points = [[0.004, 0, 0, 0, 0, 0]]
increments = 4

[plate]
rectangle = [60.0, 40.0]
divisions = [4, 3]

[[supports]]
on = "boundary"
kind = "simple"

[[loads]]
kind = "pressure"
value = 4.5

[analysis]
factors = [1.0, 0.0]
increments = 3

[probes]
centre = [30.0, 20.0]
"""

# Two triangles and a quad on [0, 60] x [0, 40], in Gmsh's format.
SMALL_MESH = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
6
1 0 0 0
2 30 0 0
3 60 0 0
4 60 40 0
5 30 40 0
6 0 40 0
$EndNodes
$Elements
3
1 3 2 1 1 1 2 5 6
2 2 2 2 2 2 3 4
3 2 2 2 2 2 4 5
$EndElements
"""


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def summary(self):
        return json.loads(self.stdout)


@pytest.fixture
def case_file(tmp_path):
    """A small plastic plate that also has a [path], alone in the working directory's `cases`."""
    file = tmp_path / "cases" / "small.toml"
    file.parent.mkdir()
    file.write_text(SMALL_CASE)
    return file


@pytest.fixture
def mesh_case_file(case_file):
    """The same plate as a cantilever on a mixed mesh from `meshes/new.msh`."""
    (case_file.parent / "meshes").mkdir()
    (case_file.parent / "meshes" / "new.msh").write_text(SMALL_MESH)
    text = SMALL_CASE.replace(
        "rectangle = [60.0, 40.0]\ndivisions = [4, 3]", 'mesh = "meshes/new.msh"'
    )
    text = text.replace('"boundary"\nkind = "simple"', '"left"\nkind = "clamped"')
    case_file.write_text(text.replace("value = 4.5", "value = 0.25"))
    return case_file


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes longer than solving a small case."""
    monkeypatch.setattr("fe2_driver.io.run_folder.picture", lambda _: b"picture")
    monkeypatch.setattr("fe2_driver.io.cell_folder.picture", lambda _: b"picture")


@pytest.fixture
def sca_plate_command(tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        return Outcome(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory):
    """The folder and the results of the small case. Tests must not change the folder."""
    folder = tmp_path_factory.mktemp("finished")
    (folder / "small.toml").write_text(SMALL_CASE)
    return folder / "out", run_case(folder / "small.toml", out=folder / "out")


class Kit:
    """Sections, meshes and plates that many tests use."""

    elastic = Elastic(E=1000.0, nu=0.3, density=1.0)
    ply = Orthotropic(E1=25.0, E2=1.0, nu12=0.25, nu23=0.25, G12=0.5, G23=0.2, density=1.0)

    @staticmethod
    def steel(hardening=10e3):
        return Plastic(E=200e3, nu=0.3, yield_stress=400.0, hardening=hardening)

    @staticmethod
    @cache
    def section(thickness, theory="mindlin", material=elastic, angles=(0.0,)):
        each = thickness / len(angles)
        layers = [Layer(material=material, thickness=each, angle=angle) for angle in angles]
        # The reference values are for this factor, with which S also rotates as a tensor.
        return build_section(Laminate(layers=layers), theory=theory, shear_factor=5 / 6)

    @staticmethod
    def rigidity(thickness):
        return 1000.0 * thickness**3 / (12 * (1 - 0.3**2))

    @staticmethod
    def rotation(degrees):
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return np.array([[cos, -sin], [sin, cos]])

    @staticmethod
    def mapped(mesh, matrix):
        return PlateMesh(mesh.points @ np.transpose(matrix), mesh.quads, mesh.triangles)

    @staticmethod
    def rough_square(divisions, kind):
        """The unit square about the origin, with its inner nodes moved at random."""
        random = np.random.default_rng(0)
        grid = rectangle_mesh((1, 1), (divisions, divisions))
        points = grid.points - 0.5
        inner = np.abs(points).max(axis=1) < 0.499
        points[inner] += random.uniform(-0.24, 0.24, (inner.sum(), 2)) / divisions
        split = random.random(divisions**2) < {"quad": 0, "triangle": 1, "mixed": 0.4}[kind]
        halved = grid.quads[split]
        halved = np.where(random.random((len(halved), 1)) < 0.5, halved, np.roll(halved, 1, 1))
        return PlateMesh(points, grid.quads[~split], halved[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))

    turn = Rotation.from_rotvec([0.4, -0.7, 1.1]).as_matrix()
    """Some rotation in space."""

    @staticmethod
    def lifted(mesh, surface, turn=None):
        """The shell `surface(x, y)` on a flat mesh, which keeps the names of its four sides."""
        sides = {name: mesh.select(name) for name in ("left", "right", "bottom", "top")}
        sets = {name: Selection(each.nodes, each.edges) for name, each in sides.items()}
        points = np.column_stack(np.broadcast_arrays(*surface(*mesh.points.T)))
        return PlateMesh(
            points if turn is None else points @ turn.T, mesh.quads, mesh.triangles, sets
        )

    def saddle(self, kind, divisions=3, turn=None):
        """Doubly curved, with warped quads."""
        mesh = self.rough_square(divisions, kind)
        return self.lifted(mesh, lambda x, y: (x, y, 0.4 * x * y + 0.3 * x * x), turn)

    @staticmethod
    def disc(divisions, element="quad", graded=False):
        """The unit circle. A graded one has thinner elements towards its rim."""
        grid = rectangle_mesh((2, 2), (divisions, divisions), element)
        x, y = (grid.points - 1).T
        if graded:
            x, y = (0.25 * each + 0.75 * np.sin(np.pi / 2 * each) for each in (x, y))
        points = np.column_stack([x * np.sqrt(1 - y**2 / 2), y * np.sqrt(1 - x**2 / 2)])
        return PlateMesh(points, grid.quads, grid.triangles)

    @staticmethod
    def pressed(mesh, section, kind, pressure=1.0, **more):
        """Supported all round, with a probe in the middle."""
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        values = {
            "supports": [Support(on="boundary", kind=kind)],
            "loads": [Pressure(value=pressure)],
            "probes": {"centre": (low + high) / 2},
        }
        return Plate(mesh=mesh, section=section, **values | more)

    @staticmethod
    def last(plate, **analysis):
        *_, increment = Static(**{"increments": 1} | analysis).solve(plate)
        return increment

    def deflection(self, plate, **analysis):
        return self.last(plate, **analysis).probes["centre"]["w"]


@pytest.fixture(scope="session")
def kit():
    return Kit()


@pytest.fixture
def with_study(case_file):
    """Sets the text after the small case."""
    text = case_file.read_text()

    def write(study):
        case_file.write_text(f"{text}\n{study}\n")
        return case_file

    return write


class Cluster:
    """A real scheduler on loopback. Each worker is a process with its own folder and cache."""

    def __init__(self, folder):
        from distributed import Client, LocalCluster

        self.folder = folder
        self._scheduler = LocalCluster(
            n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address=None,
            scheduler_kwargs={"allowed_failures": 1, "dashboard_address": "127.0.0.1:0"},
        )  # fmt: skip
        self.address = self._scheduler.scheduler_address
        self.client = Client(self.address, set_as_default=False)
        self._nannies = [self._start_worker(folder / name) for name in "ab"]

    def _start_worker(self, home):
        home.mkdir()
        options = ["--host", "127.0.0.1", "--nthreads", "1", "--no-dashboard"]
        options += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(home)]
        return subprocess.Popen(
            [sys.executable, "-m", "distributed.cli.dask_worker", self.address, *options],
            cwd=home,
            env=os.environ | {"SCA_PLATE_CACHE": str(home / "cache"), "SCA_PLATE_THREADS": "1"},
            stderr=subprocess.DEVNULL,
        )

    def pids(self):
        """Those of the two workers, once both are there. A killed one is started again."""
        self.client.wait_for_workers(2, timeout=120)
        return list(self.client.run(os.getpid).values())

    def cached_sections(self):
        return list(self.folder.glob("*/cache/*.h5"))

    def close(self):
        self.client.close()
        for nanny in self._nannies:
            nanny.terminate()
        for nanny in self._nannies:
            nanny.wait(60)
        self._scheduler.close()


@pytest.fixture(scope="session")
def running_cluster(tmp_path_factory):
    pytest.importorskip("distributed")
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(running_cluster):
    running_cluster.pids()
    return running_cluster
