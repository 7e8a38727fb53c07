import json
from dataclasses import dataclass

import pytest
from typer.testing import CliRunner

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
    monkeypatch.setattr("fe2_driver.results.report.report_picture", lambda _: b"picture")
    monkeypatch.setattr("fe2_driver.results.cell_picture.cell_picture", lambda _: b"picture")


@pytest.fixture
def sca_plate_command(tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder. A traceback fails the test."""
    from fe2_driver.cli import app

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        return Outcome(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory):
    """The folder and the results of the small case. Tests must not change the folder."""
    from fe2_driver import run_case

    folder = tmp_path_factory.mktemp("finished")
    (folder / "small.toml").write_text(SMALL_CASE)
    return folder / "out", run_case(folder / "small.toml", out=folder / "out")
