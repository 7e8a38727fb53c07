"""Every snippet of the manual runs, and every link leads somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from fe2_driver import run_case
from fe2_driver.cli import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
# The examples are tested at their own size. Here only the commands matter.
COARSE = ["plate.divisions=[6, 4]", "analysis.increments=2", "cell.resolution=[15, 26]"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    return [name for name, page in PAGES.items() if blocks(page, language)]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(*words):
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0, done.stderr


@pytest.mark.parametrize("name", pages_with("python"))
def test_python_snippets(name):
    namespace = {"__name__": "__main__"}
    for block in blocks(PAGES[name], "python"):
        exec(compile(block, name, "exec"), namespace)


@pytest.mark.parametrize("name", pages_with("toml"))
def test_case_snippets(name):
    for block in blocks(PAGES[name], "toml"):
        Path("case.toml").write_text(block, "utf-8")
        if "[study" in block:
            command("study", "case.toml", "--workers", "1")
        else:
            assert run_case("case.toml").summary["converged"]


@pytest.mark.parametrize("name", pages_with("sh"))
def test_commands(name):
    """All but those that need a cluster, which the tests of studies start for themselves."""
    if name == "tutorial.md":
        Path("sheet.toml").write_text(blocks(PAGES[name], "toml")[0], "utf-8")
    text = "".join(blocks(PAGES[name], "sh"))
    coarse = [word for setting in COARSE for word in ("--set", setting)]
    if "demo" in text:
        command("example", "demo")
    if "demo_out" in text:
        command("run", "demo.toml", *coarse, "--set", "analysis.increments=8")
    for line in text.splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["sca-plate"] and "--scheduler" not in words:
            command(*words[1:], *(coarse if "demo.toml" in words else []))


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    page = PAGES[name]
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
