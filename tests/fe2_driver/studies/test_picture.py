import pytest

from fe2_driver.results.pictures.figures import png_bytes
from fe2_driver.studies.results import StudyResults, VariantRun
from fe2_driver.studies.study import Study


@pytest.mark.parametrize(
    ("table", "summary"),
    [
        ({"sweep": {"$x^": [1, 2, 3], "_b": ["$\\bad{$", [1, 2]]}}, {"$y_$": 1.0, "text": "a"}),
        ({"sample": {"a": [0, 1], "b": {"choices": ["u", 2]}}, "samples": 12}, {"y": 1.0}),
        ({"variants": [{"a": 1}, {"b": None}]}, None),
    ],
)
def test_any_study_can_be_drawn(table, summary):
    runs = [
        VariantRun(number, parameters, summary, "bad" * (number % 2), None, None, False)
        for number, parameters in enumerate(Study.from_table(table).parameters(), 1)
    ]
    assert png_bytes(StudyResults(tuple(runs), {}).plot()).startswith(b"\x89PNG")
