from types import SimpleNamespace

import numpy as np
import pytest

from sca_plate.paths.control import MixedControl


class Spring:
    """A point of unit stiffness that fails any step of the strain above 0.003."""

    def __init__(self):
        self.strains, self.times = [np.zeros(6)], [0.0]

    def trial(self, strain, dt):
        self.last = strain[0], dt
        converged = np.abs(strain - self.strains[-1]).max(axis=1) <= 0.003
        return SimpleNamespace(resultants=strain, tangent=np.eye(6)[None], converged=converged)

    def commit(self):
        strain, dt = self.last
        self.strains.append(strain)
        self.times.append(self.times[-1] + dt)


@pytest.mark.parametrize("is_stress", [False, True])
def test_a_step_that_is_cut_keeps_its_rate(is_stress):
    spring, target = Spring(), 0.01 * np.eye(6)[0]
    assert MixedControl(spring, np.eye(6), 1.0, np.full(6, is_stress)).reach(target, dt=2.0)
    shares = np.linspace(0, 1, 5)
    assert np.array(spring.strains) == pytest.approx(np.outer(shares, target))
    assert spring.times == pytest.approx(2 * shares)
