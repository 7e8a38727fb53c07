"""A microstate goes on alike from pure bending, from a snapshot, and from rows of zeros."""

import numpy as np
import pytest

import sca_plate as sp

BENT = np.array([[0, 0, 0, 4, -1, 2, 0.2, 0], [0, 0, 0, 0.1, 0, 0, 0, 0], [0] * 8]) * 1e-3
STRETCHED = BENT + 1e-3 * np.eye(8)[0]
METHODS = {
    "sca": {"clusters": 4},
    "modal": {"method": "modal", "clusters": 6, "modes": 4},
    "fft": {"method": "fft"},
}


@pytest.mark.parametrize("scale", [0.01, 1], ids=["elastic", "yielded"])
@pytest.mark.parametrize("theory", ["mindlin", "kirchhoff"])
@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("layers", [1, 3])
def test_a_bent_sheet_can_be_stretched(plastic_steel, layers, method, solid, theory, scale):
    sheet = sp.Laminate(layers=layers * [sp.Layer(material=plastic_steel, thickness=2 / layers)])
    section = sp.build_section(sheet, method=method, solid=solid, theory=theory)
    bent, stretched = (scale * x[:, : section.options.components] for x in (BENT, STRETCHED))
    whole = sp.replay(section, [bent], [1.0])
    half, compact, plain = (section.microstate(3) for _ in range(3))
    half.iterate(bent)
    half.commit()
    compact.restore(half.compact_snapshot())
    plain.restore(half.snapshot())
    stresses, expected = whole.local_fields(0).fields, whole.trial(stretched).resultants
    for micro in (half, compact, plain):
        assert micro.local_fields(0).fields["von_mises"] == pytest.approx(stresses["von_mises"])
        found = micro.trial(stretched).resultants
        assert found == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("law", "options"),
    [
        *(("plastic_steel", options) for options in METHODS.values()),
        ("plastic_steel", {"clusters": 4, "solid": True}),
        *((law, {"clusters": 4, "reference": "uniform"}) for law in ("plastic_steel", "epoxy")),
        ("epoxy", {"clusters": 4}),
    ],
)
def test_a_row_of_zeros_is_an_unloaded_point(cross_cell, request, law, options):
    section = sp.build_section(cross_cell(8, request.getfixturevalue(law), thickness=2), **options)
    fresh, zeroed = section.microstate(3), section.microstate(3)
    rows = np.zeros_like(fresh.snapshot())
    for factor in (0.1, 2, 5):
        zeroed.restore(rows)
        expected, found = (x.trial(factor * STRETCHED).resultants for x in (fresh, zeroed))
        assert found == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())
        fresh.commit()
        zeroed.commit()
        rows = zeroed.snapshot()
    assert max(x.max() for x in zeroed.maxima().values()) > 0
