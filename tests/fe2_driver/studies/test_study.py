import itertools
import tomllib

import numpy as np
import pytest

from fe2_driver import Study
from fe2_driver.studies.values import folder_names
from sca_plate import InputError


def test_variants_and_sweeps_combine():
    study = Study(variants=[{"a": 1}, {"a": 2, "b": 3}], sweep={"c": np.arange(2), "d": ["x"]})
    assert study.parameters() == [
        {"a": 1, "c": 0, "d": "x"},
        {"a": 1, "c": 1, "d": "x"},
        {"a": 2, "b": 3, "c": 0, "d": "x"},
        {"a": 2, "b": 3, "c": 1, "d": "x"},
    ]
    assert type(study.parameters()[0]["c"]) is int


def test_dotted_keys_need_no_quotes():
    text = """
        variants = [{ cell.size = [1, 2], "cell.holes.0" = { shape = "circle" } }]
        samples = 1
        sweep.probes."p1.5" = [[0, 0]]
        sample.materials.steel.E = { log = [1, 10] }
    """
    (variant,) = Study.from_table(tomllib.loads(text)).parameters()
    assert list(variant) == ["cell.size", "cell.holes.0", 'probes."p1.5"', "materials.steel.E"]


def test_a_hypercube_has_one_sample_in_each_stratum_and_follows_its_seed():
    ranges = {"x": [2, 4], "y": {"log": [1, 1e12]}, "z": {"choices": ["a", "b", "c"]}}
    study = Study(sample=ranges, samples=12, seed=5)
    x, y, z = zip(*(variant.values() for variant in study.parameters()), strict=True)
    assert sorted(np.floor((np.array(x) - 2) * 6)) == list(range(12))
    assert sorted(np.floor(np.log10(y))) == list(range(12))
    assert sorted(z) == sorted("abc" * 4)
    assert study.parameters() == study.replace(seed=5).parameters()
    assert study.parameters() != study.replace(seed=6).parameters()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "nothing varies"),
        ({"sweeps": {"a": [1]}}, "Did you mean 'sweep'"),
        ({"sweep": {"a": 1}}, "sweep.a: expected a list"),
        ({"sweep": {"a": "12"}}, "sweep.a: expected a list"),
        ({"sweep": {"a": []}}, "sweep.a: this list is empty"),
        ({"sweep": [1]}, "sweep: expected a table"),
        ({"sweep": {"a": [1]}, "variants": [{"a": 2}]}, "two tables"),
        ({"variants": [3]}, "variants.0: expected a table"),
        ({"sample": {"a": [0, 1]}}, "samples: this key is missing"),
        ({"sample": {"a": [1, 0]}, "samples": 2}, "sample.a: .* not a range"),
        ({"sample": {"a": [0, 1, 2]}, "samples": 2}, r"sample.a: .*\[low, high\]"),
        ({"sample": {"a": {"log": [0, 1]}}, "samples": 2}, "sample.a.log.0"),
        ({"sweep": {"a": [1]}, "outputs": [3]}, "outputs.3: expected a name"),
        ({"sample": {"a": [0, 1]}, "samples": 10**15}, "above the limit"),
        ({"sweep": dict.fromkeys("abcdefgh", range(1000))}, "above the limit"),
        ({"sweep": {"a": itertools.count()}}, "longer than the limit"),
        ({"sweep": {str(key): [1] for key in range(101)}}, "101 keys"),
    ],
)
def test_mistakes(table, message):
    with pytest.raises(InputError, match=message):
        Study.from_table(table)


def test_folder_names_are_safe_distinct_and_follow_the_values():
    values = ["../../up", "C:\\x", "CON", "con", "é" * 300, "", ".", 1.00001, 1.00002, [1], 2, 2]
    names = folder_names({"key": value} for value in values)
    assert len(set(names)) == len(values)
    assert all(name.isascii() and len(name) < 60 and not {*"/\\:"} & {*name} for name in names)
    assert folder_names([{"key": 2.0}]) == [names[-2]]
