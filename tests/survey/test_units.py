import pytest

from bathyscope.survey.units import format_area, format_length

LENGTHS = [
    (0, True, "0 m"),
    (0.005, True, "5 mm"),
    (0.0123, True, "12.3 mm"),
    (0.1, True, "0.1 m"),
    (0.567, True, "0.57 m"),
    (5.5, True, "5.5 m"),
    (23.84, True, "23.8 m"),
    (1234.4, True, "1,234 m"),
    (0.05, False, "0.05 units"),
    (1, False, "1 unit"),
]


@pytest.mark.parametrize(
    ("length", "metric", "shown"), [*LENGTHS, (-0.05, True, "-50 mm"), (-123.4, False, "-123 units")]
)
def test_a_length_in_words(length, metric, shown):
    assert format_length(length, metric) == shown


def test_an_area_in_words():
    assert (format_area(3.0663, metric=True), format_area(3.0663, metric=False)) == ("3.07 m²", "3.07 units²")
    assert format_area(3.0663, metric=True, ascii_only=True) == "3.07 sq m"
