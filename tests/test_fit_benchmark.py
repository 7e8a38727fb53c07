"""The script that fits SCA's constants."""

from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture
def fit_sca(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return import_module("fit_sca")


def test_the_search_walks_to_a_known_optimum(fit_sca):
    start, steps = fit_sca.Constants(), fit_sca.STEPS
    best = start._replace(
        decay_rate=start.decay_rate * steps.decay_rate**2, power=start.power / steps.power
    )
    bowl = SimpleNamespace(error=lambda x: 0.01 + np.abs(np.log(np.divide(x, best))).sum())
    assert fit_sca.fit([bowl], sweeps=3) == pytest.approx(best)


@pytest.mark.slow
def test_the_constants_reach_the_plate_that_is_solved(fit_sca, tmp_path):
    plate, start = fit_sca.SmallPlate(0, tmp_path, is_exact=False), fit_sca.Constants()
    errors = [plate.error(x) for x in (start, start._replace(cross_in_bending=0.2))]
    assert errors[0] < 0.5
    assert errors[1] != pytest.approx(errors[0], rel=0.01)
