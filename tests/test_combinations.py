"""Generated models that combine features. `benchmarks/combinations.py` runs as many as asked."""

import itertools
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from unittest import mock

import numpy as np
import pytest

with mock.patch.object(sys, "path", [str(Path(__file__).parents[1] / "benchmarks"), *sys.path]):
    models, checks = map(import_module, ("combination_models", "combinations"))

COVERING = list(models.covering(0))
PLAIN = {name: values[0] for name, values in models.FEATURES.items()}


def with_every_choice():
    """The numbers of a few of the covering models."""
    missing = {item for chosen in COVERING for item in chosen.items()}
    while missing:
        gains = [len(missing & set(x.items())) * (not models.is_refused(x)) for x in COVERING]
        yield (number := int(np.argmax(gains)))
        missing -= set(COVERING[number].items())


QUICK = set(with_every_choice())


def test_the_models_have_every_pair_of_features():
    for first, second in itertools.combinations(models.FEATURES, 2):
        possible = [x for x in COVERING if not models.is_refused(x)]
        found = {(x[first], x[second]) for x in possible}
        for pair in set(itertools.product(models.FEATURES[first], models.FEATURES[second])) - found:
            assert {(first, pair[0]), (second, pair[1])} in models.REFUSED


@pytest.mark.parametrize(
    "number",
    [pytest.param(x, marks=() if x in QUICK else pytest.mark.slow) for x in range(len(COVERING))],
)
def test_a_model_balances_and_gives_one_answer(number, no_pictures):
    outcome, details = checks.judged(COVERING[number], number)
    assert outcome == "ran" or (outcome == "refused" and models.is_refused(COVERING[number])), (
        details
    )


# Every third model, without the five that take longest to refine.
WITH_TARGET = [x for x in range(0, 48, 3) if x not in (9, 27, 33, 36, 45)]


@pytest.mark.parametrize(
    "number", [pytest.param(x, marks=[pytest.mark.slow] * (x > 0)) for x in WITH_TARGET]
)
def test_a_model_with_a_target_balances_and_gives_one_answer(number, no_pictures):
    # Only the plate's features vary here, since each other cell would be trained for a minute.
    law = ("elastic", "plastic", "orthotropic", "elastic")[number % 4]
    chosen = COVERING[number] | {"cell": "laminate", "law": law, "method": "sca"}
    outcome, details = checks.judged(chosen, number, target=0.3)
    assert outcome == "ran", details


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 48, 8))
def test_a_law_with_a_3d_form_only_runs_in_plate_cells(number, no_pictures):
    chosen = COVERING[number] | {"cell": "laminate", "law": "3-D only", "solid": False}
    outcome, details = checks.judged(chosen, number)
    assert outcome == "ran", details


# Every second model, without the two in which a force tears the plate apart in a transient step.
BREAKING = [x for x in range(0, 48, 2) if x not in (26, 38)]


@pytest.mark.parametrize(
    "number", [pytest.param(x, marks=[pytest.mark.slow] * (x > 2)) for x in BREAKING]
)
def test_a_model_whose_fibres_break_balances_and_gives_one_peak(number, no_pictures):
    outcome, details = checks.judged(models.breaking(COVERING[number]), number)
    assert outcome == "ran", details


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("fe2_driver.io.run_folder.picture", lambda _: b"picture")


def faulty(function, fault):
    return lambda *arguments, **keys: fault(function(*arguments, **keys), *arguments)


@pytest.mark.parametrize(
    ("target", "fault", "chosen", "words"),
    [
        ("fem.bases.PlateBasis.nodal_integral", lambda x, *_: 1.01 * x, {}, "out of balance"),
        (
            "fem.elements.strains._beam_fractions",
            lambda x, g, *_: x / (1 + g.areas.sum() / 1e6),
            {"element": "triangle"},
            "in other units",
        ),
        (
            "fem.elements.strains.strain_rotation",
            lambda x, *_: x.mT,
            {"law": "orthotropic"},
            "rotated",
        ),
        ("analyses.static.Static._load_line", lambda x, *_: ({}, *x[1:]), {}, "split"),
        (
            "analyses.transient.TransientSolver.state",
            lambda x, *_: x | {"velocities": 0 * x["velocities"]},
            {"step": "transient", "resume": True},
            "resumed",
        ),
    ],
)
def test_a_fault_is_noticed(monkeypatch, no_pictures, target, fault, chosen, words):
    assert checks.judged(PLAIN | chosen, 1).outcome == "ran"
    monkeypatch.setattr(f"fe2_driver.{target}", faulty(resolve_name(f"fe2_driver.{target}"), fault))
    verdict = checks.judged(PLAIN | chosen, 1)
    assert verdict.outcome == "failed"
    assert words in verdict.details[0]


def test_a_shell_that_sinks_into_its_springs_without_strain():
    """Its compression is only rounding, which is no reason to seek a buckling factor."""
    chosen = PLAIN | {"cell": "voxels", "law": "orthotropic", "method": "uniform", "region": True}
    chosen |= {"surface": "flat shell", "support": "springs", "step": "frequencies"}
    assert checks.judged(chosen, 932) == ("ran", [])
