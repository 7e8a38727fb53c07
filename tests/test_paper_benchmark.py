import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "benchmarks" / "paper.py"

pytestmark = pytest.mark.slow


def run(*arguments):
    command = [sys.executable, SCRIPT, "--quick", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def parse(output):
    """The rows of each table, header first, without the rule below it."""
    tables = {}
    for block in output.split("### Table ")[1:]:
        lines = [line for line in block.splitlines() if line.startswith("| ")]
        tables[block.split(":")[0]] = [line[2:-2].split(" | ") for line in lines]
    return tables


@pytest.fixture(scope="module")
def tables():
    return parse(run())


def test_the_quick_run_prints_every_table_whole(tables):
    assert set(tables) == {"1", "2", "4", "5", "6", "7", "8", "g0", "memory"}
    for header, *rows in tables.values():
        assert rows
        assert all(len(row) == len(header) and "nan" not in " ".join(row) for row in rows)


def test_the_full_field_columns_of_the_perforated_cells_match_the_paper(tables):
    cells = [row[-1] for name in "12" for row in tables[name][1:] if row[1] != "S11"]
    assert len(cells) == 30
    for cell in cells:
        ours, published = map(float, cell.rstrip(")").split(" ("))
        # The quick grid has 48 pixels a side, and the paper's 320.
        assert ours == pytest.approx(published, rel=0.01)


def test_a_table_can_be_picked(tables):
    assert parse(run("--tables", "1")) == {"1": tables["1"]}
