import json
import random
import tomllib

import pytest

from fe2_driver.io.case.overrides import parse_setting, with_value
from fe2_driver.io.case.text import parse_toml, read_tables
from sca_plate import InputError

TEXT = '# Maße\n[materials."Stähl é"]\nE = 200e3\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    file = tmp_path / "case.toml"
    file.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_tables(file) == {"materials": {"Stähl é": {"E": 200e3}}}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r'"a\new.msh"', r"a\new.msh"),
        (r'"C:\Users\tom\b.msh"', r"C:\Users\tom\b.msh"),
        (r'"\\server\share\r.msh"', r"\\server\share\r.msh"),
        (r'"a\\new.msh"', r"a\new.msh"),
        (r"'a\new.msh'", r"a\new.msh"),
        (r'"caf\u00e9.msh"', "café.msh"),
        (r'"two\nlines"', "two\nlines"),
    ],
)
def test_backslashes(typed, meant):
    text = f'# a "quote \\ in a comment\nmesh = {typed}  # C:\\x.msh\nall = [{typed}, {typed}]'
    assert parse_toml(text) == {"mesh": meant, "all": [meant, meant]}


def test_no_break_spaces_count_as_spaces_outside_strings():
    assert parse_toml('a\xa0=\xa0"b\xa0c"') == {"a": "b\xa0c"}


def test_properly_escaped_text_reads_as_standard_toml():
    rng = random.Random(0)
    for _ in range(500):
        key, value = ("".join(rng.choices("\\\"'#.nu[é =", k=8)) + ".msh" for _ in range(2))
        text = f"{json.dumps(key)} = [{json.dumps(value)}, '''it's \\n.a''', \"\"\"\n\"\\t.b\"\"\"]"
        assert parse_toml(text) == tomllib.loads(text)


def test_mangled_text_gives_tables_or_an_input_error(case_file):
    rng, text = random.Random(1), case_file.read_text()
    refused = 0
    for _ in range(300):
        at = rng.randrange(len(text))
        case_file.write_text(
            text[:at] + rng.choice("\\\"'[]{}=.,\n#") + text[at + rng.randrange(3) :]
        )
        try:
            read_tables(case_file)
        except InputError as error:
            refused += 1
            assert case_file.name in str(error)
    assert 100 < refused < 300


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("a = 1\nnu = 0,3", "'nu = 0,3'"),
        ("[a]\n[a]", "once"),
        ("a = " + "[" * 10_000, "nested"),
        ("a" + ".a" * 10_000 + " = 1", "nested"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("#" * 5 * 2**20, "limit of 4 MiB"),
        ("\0\1\2 binary", "not a text file"),
    ],
    ids=lambda text: ascii(text[:12]),
)
def test_bad_files(tmp_path, content, words):
    (tmp_path / "case.toml").write_text(content)
    with pytest.raises(InputError, match=words):
        read_tables(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("setting", "key", "value"),
    [
        ("section.clusters=32", "section.clusters", 32),
        ("section.theory = Kirchhoff", "section.theory", "Kirchhoff"),
        ("plate.divisions=[4, 2]", "plate.divisions", [4, 2]),
        ("supports.0.fix={w = -1.0}", "supports.0.fix", {"w": -1.0}),
        ("analysis.arc_length=True", "analysis.arc_length", True),
        (r"plate.mesh=C:\new\a=b.msh", "plate.mesh", r"C:\new\a=b.msh"),
        ('probes."a=b.c"=[1, 2]', 'probes."a=b.c"', [1, 2]),
        ("loads.0.value=.5", "loads.0.value", 0.5),
    ],
)
def test_settings(setting, key, value):
    assert parse_setting(setting) == (key, value)


@pytest.mark.parametrize("setting", ["clusters", "=3", "a..b=1", "a=", "a=[1, 2", "a[0].b=1"])
def test_bad_settings(setting):
    with pytest.raises(InputError):
        parse_setting(setting)


def test_a_value_is_set_in_a_copy():
    tables = {"loads": [{"value": 1}], "cell": {"size": [1, 2]}}
    before = json.dumps(tables)
    assert with_value(tables, "cell.size.1", 5)["cell"] == {"size": [1, 5]}
    assert with_value(tables, "loads.1.value", 2)["loads"] == [{"value": 1}, {"value": 2}]
    assert with_value(tables, 'probes."a.b"', [0, 0])["probes"] == {"a.b": [0, 0]}
    steel = {"materials": {"steel": {"E": 1}}}
    assert with_value(steel, "materials.Steel", {"E": 2}) == {"materials": {"steel": {"E": 2}}}
    assert with_value(tables, "regions.0.on", "rim")["regions"] == [{"on": "rim"}]
    assert with_value(tables, "cell.phases.0", "void")["cell"]["phases"] == {"0": "void"}
    assert json.dumps(tables) == before


@pytest.mark.parametrize("key", ["loads.2", "loads.first", "loads.-1", "loads.0.value.x"])
def test_a_key_that_leads_nowhere_is_named(key):
    with pytest.raises(InputError) as caught:
        with_value({"loads": [{"value": 1}]}, key, 0)
    assert caught.value.key == key
