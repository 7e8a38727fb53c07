"""A plate of plate cells whose law is written in 3-D only."""

from typing import ClassVar

import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.io.throttle import Throttle


class SolidPlastic(sp.Plastic):
    law: ClassVar[str] = "solid plastic"
    dimensions: ClassVar = (3,)


@pytest.mark.usefixtures("no_pictures")
def test_a_stopped_plate_resumes_to_the_result_of_the_built_in_law(
    case_file, tmp_path, monkeypatch
):
    def interrupt(stage, done, _):
        if (stage, done) == ("increments", 4):
            raise KeyboardInterrupt

    monkeypatch.setattr(Throttle, "PAUSE", 0)
    steel = SolidPlastic(E=200e3, nu=0.3, yield_stress=300, hardening=8e3)
    changes, out = {"materials.steel": steel}, tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        fe.run_case(case_file, changes, out=out, progress=interrupt)
    ours, exact = fe.run_case(case_file, changes, out=out, resume=True), fe.run_case(case_file)
    assert exact.maxima["plastic_strain"].max() > 1e-3
    assert (
        np.abs(ours.displacements - exact.displacements).max()
        < 1e-4 * np.abs(exact.displacements).max()
    )
