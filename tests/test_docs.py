"""The manual's snippets run, its links lead somewhere, and its gallery and API pages are whole."""

import re
import runpy
import shlex
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from typer.testing import CliRunner

from fe2_driver import run_case
from fe2_driver.cli import app

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = {
    page.relative_to(ROOT).as_posix(): page
    for page in [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
}
EXAMPLES = {file.stem: file for file in sorted(ROOT.glob("examples/*.*")) if file.suffix != ".msh"}
# The examples have their own tests. Here only the commands matter, so they get fixed meshes.
COARSE = {
    "demo.toml": ["plate.divisions=[6, 4]", "analysis.increments=2", "cell.resolution=[15, 26]"],
    "walkway.toml": ["plate.divisions=[20, 8]", "cell.resolution=32"],
}
SAVED = r"Save\sthis\sas\s`(.+?)`\.\n\n```toml\n(.*?)^```"
MESH_WARNING = "The mesh is too coarse"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def saved_cases(name):
    """The case files that a page tells the reader to save for its commands."""
    return dict(re.findall(SAVED, PAGES[name].read_text("utf-8"), re.M | re.S))


def pages_with(language):
    slow = {
        "sh": ("docs/tutorial.md", "docs/reference/command-line.md"),
        "python": ("README.md", "docs/guides/studies.md"),
        "toml": ("docs/guides/studies.md",),
    }
    return [
        pytest.param(name, marks=[pytest.mark.slow] * (name in slow.get(language, ())))
        for name, page in PAGES.items()
        if blocks(page, language)
    ]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def coarse(*words):
    return [f"--set={setting}" for word in words for setting in COARSE.get(word, ())]


def command(*words):
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    assert "demo.toml" in words or MESH_WARNING not in done.stderr


@pytest.mark.parametrize("name", pages_with("python"))
def test_python_snippets(name, caplog):
    namespace = {"__name__": "__main__"}
    for block in blocks(PAGES[name], "python"):
        exec(compile(block, name, "exec"), namespace)
    assert MESH_WARNING not in caplog.text


@pytest.mark.parametrize("name", pages_with("toml"))
def test_case_snippets(name):
    for block in set(blocks(PAGES[name], "toml")) - set(saved_cases(name).values()):
        Path("case.toml").write_text(block, "utf-8")
        if "[study" in block:
            command("study", "case.toml", "--workers", "1")
        else:
            assert run_case("case.toml").summary["converged"]


@pytest.mark.parametrize("name", pages_with("sh"))
def test_commands(name):
    """All but those that need a cluster, which the tests of studies start for themselves."""
    for file, case in saved_cases(name).items():
        Path(file).write_text(case, "utf-8")
    text = "".join(blocks(PAGES[name], "sh"))
    if "demo" in text:
        command("example", "demo")
    if "demo_out" in text:
        command("run", "demo.toml", *coarse("demo.toml"), "--set", "analysis.increments=8")
    for line in text.splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["sca-plate"] and "--scheduler" not in words:
            command(*words[1:], *coarse(*words))


def check_link(file, anchor):
    assert file.exists(), file
    if anchor:
        titles = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
        anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
        assert anchor in anchors, file


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    page = PAGES[name]
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        check_link(page.parent / target if target else page, anchor)


@pytest.mark.parametrize("folder", ["sca_plate", "fe2_driver", "benchmarks", "examples"])
def test_the_pages_that_the_code_names_exist(folder):
    """Messages name a page by its path. Docstrings link to it from the pages of docs/api/."""
    for file in [*ROOT.glob(f"{folder}/**/*.py"), *ROOT.glob(f"{folder}/*.toml")]:
        text = file.read_text("utf-8")
        for page, anchor in re.findall(r"(?:docs|\]\(\.\.)/([\w/-]+\.md)#?([\w-]*)", text):
            check_link(DOCS / page, anchor)


def test_the_navigation_and_the_readme_list_every_page():
    navigation, readme = ((ROOT / name).read_text("utf-8") for name in ("mkdocs.yml", "README.md"))
    listed = set(re.findall(r"([\w/-]+\.md)$", navigation, re.M)) - {"index.md", "licence.md"}
    assert {f"docs/{page}" for page in listed} == PAGES.keys() - {"README.md"}
    assert [page for page in listed if f"](docs/{page})" not in readme and "api/" not in page] == []


def gallery_entries():
    text = (DOCS / "gallery.md").read_text("utf-8")
    return dict(re.findall(r"^### `(\w+)`\n(.*?)(?=^#|\Z)", text, re.M | re.S))


def test_the_gallery_shows_the_examples_that_the_command_lists():
    listing = CliRunner().invoke(app, ["example"]).stdout.partition("\n\n")[0]
    names = {line.split()[0] for line in listing.splitlines()}
    pictures = {file.stem for file in DOCS.glob("gallery/*.png")}
    assert names == EXAMPLES.keys() == gallery_entries().keys() == pictures


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_gallery_entry_has_its_command_and_a_small_picture(name):
    file, entry = EXAMPLES[name], gallery_entries()[name]
    program = "python"
    if file.suffix == ".toml":
        tables = tomllib.loads(file.read_text("utf-8"))
        job = "study" if "study" in tables else "run" if "plate" in tables else "cell"
        program = f"sca-plate {job}"
    assert f"`{program} {file.name}`" in entry
    assert f"](gallery/{name}.png)" in entry
    assert (DOCS / "gallery" / f"{name}.png").stat().st_size < 100_000


@pytest.fixture(scope="module")
def api_markdown():
    """The API pages as mkdocstrings gets them. `make docs` fails if it cannot render one."""
    fill = runpy.run_path(str(DOCS / "tools" / "api.py"))["on_page_markdown"]
    return "".join(fill(page.read_text("utf-8")) for page in DOCS.glob("api/*.md"))


@pytest.mark.parametrize(
    "package", ["sca_plate", "sca_plate.toolkit", "fe2_driver", "fe2_driver.meshes"]
)
def test_the_api_reference_has_every_public_name(package, api_markdown):
    entries = re.findall(r"^(?:::: |## `)([\w.]+)", api_markdown, re.M)
    assert {f"{package}.{name}" for name in import_module(package).__all__} <= set(entries)


def test_the_api_reference_has_the_classes_that_calls_return(api_markdown):
    headings = set(re.findall(r'"heading": "(\w+)"', api_markdown))
    assert headings >= {
        "Increment",
        "Modes",
        "StaticSolver",
        "GaussPoints",
        "PointView",
        "VariantRun",
    }
