"""The stress through a sheet's thickness, against beam theory."""

import numpy as np
import pytest

import sca_plate as sp

# Without a change of volume, a sheet that is free to contract is in uniaxial stress at every z.
E, NU, YIELD = 300.0, 0.5, 1.0


@pytest.mark.parametrize(
    ("material", "strength"),
    [(sp.Elastic(E=E, nu=NU), np.inf), (sp.Plastic(E=E, nu=NU, yield_stress=YIELD), YIELD)],
    ids=["elastic", "plastic"],
)
@pytest.mark.parametrize(
    ("direction", "component", "modulus", "to_von_mises"),
    [((1, -NU, 0), 0, E, 1), ((-NU, 1, 0), 1, E, 1), ((0, 0, 1), 2, E / 3, 3**0.5)],
    ids=["xx", "yy", "xy"],
)
def test_curvature_stretches_the_top(
    material, strength, direction, component, modulus, to_von_mises
):
    section = sp.build_section(sp.Laminate(layers=[sp.Layer(material=material, thickness=2)]))
    membrane, curvature = 0.001, 0.008
    strain = [*np.kron([membrane, curvature], direction), 0, 0]
    local = sp.replay(section, [[strain]], [1]).local_fields(0)
    stress = local.fields["stress"][0, 0, :, component]
    # Each slice shows the stress at a height within it.
    limit = strength / to_von_mises
    at_faces = np.clip(modulus * (membrane + curvature * local.cell.heights), -limit, limit)
    assert stress == pytest.approx(np.clip(stress, at_faces[:-1], at_faces[1:]))
    assert local.fields["von_mises"][0, 0] == pytest.approx(to_von_mises * np.abs(stress))
