"""Steps that follow pure bending of a plain plastic sheet."""

import pytest

import fe2_driver as fe
import sca_plate as sp


@pytest.mark.parametrize("pressure", [0.01, 1.5], ids=["elastic", "yielded"])
def test_a_bent_plastic_sheet_vibrates_as_an_elastic_one(pressure):
    def results(material):
        sheet = sp.Laminate(layers=[sp.Layer(material=material, thickness=3)])
        plate = fe.Plate(
            rectangle=(100, 100),
            divisions=(4, 4),
            section=sp.build_section(sheet),
            supports=[fe.Support(on="boundary", kind="simple")],
            loads=[fe.Pressure(value=pressure)],
        )
        return fe.run_plate(plate, [fe.Static(increments=2), fe.Frequencies(count=1)]).summary

    steel = {"E": 200e3, "nu": 0.3, "density": 7.85e-9}
    plastic = results(sp.Plastic(**steel, yield_stress=250, hardening=2000))
    assert (plastic["maxima"]["plastic_strain"][-1] > 0) == (pressure > 1)
    assert plastic["frequencies"] == pytest.approx(
        results(sp.Elastic(**steel))["frequencies"], 1e-5
    )
