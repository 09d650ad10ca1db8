import math

import pytest

from stochec.inputs.numbers import parse_number

UNKNOWN = frozenset()


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("-.81", -0.81),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        ("1.234.567", 1234567),
        ("1,234,567.5", 1234567.5),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,5E-03", 0.0015),
        ("\u221212.5", -12.5),
        ("(12.5)", -12.5),
        ("12,5-", -12.5),
        ("12,3 %", 0.123),
        ("12,50 €", 12.5),
        ("27.10 EUR", 27.1),
        ("\uff11\uff12.5", 12.5),
    ],
)
def test_spellings(cell, value):
    assert parse_number(cell, UNKNOWN) == value


@pytest.mark.parametrize("cell", ["", " ", "N/A", "n/e", "-", "NaN"])
def test_missing_values(cell):
    assert math.isnan(parse_number(cell, UNKNOWN))


@pytest.mark.parametrize(
    "cell", ["about 5", "1.2.3", "1 2", "12,34,5", "#DIV/0!", "1e999", "$5", ".", "5 kWh", "--5"]
)
def test_anything_else_is_refused(cell):
    with pytest.raises(ValueError, match="not a"):
        parse_number(cell, UNKNOWN)
