import pytest

from fe2_driver.io.case.planned_sections import built
from fe2_driver.io.case.reader import Case


@pytest.mark.parametrize("method", ["sca", "fft"])
@pytest.mark.parametrize("theory", ["mindlin", "kirchhoff"])
def test_the_planned_memory_is_a_useful_floor(case_file, method, theory):
    planned = Case(case_file, {"section.method": method, "section.theory": theory}).section
    section = built(planned, None)
    assert section.bytes_per_point / 5 < planned.bytes_per_point <= section.bytes_per_point
    assert planned.is_linear == section.is_linear
