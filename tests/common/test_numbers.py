import math

import numpy as np
import pytest

from medformula.common import numbers


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([6.261506, -0.98142], ["6.262", "-0.981"]),
        ([1234.5, 0.5], ["1234.50", "0.50"]),
        ([6.26, -1e-9, 0.0, -0.0], ["6.260", "-1.0e-09", "0.000", "0.000"]),
        ([0.015748, math.nan, -math.inf], ["0.01575", "–", "-inf"]),
        ([1.2e-7, 0], ["1.200e-07", "0"]),
        ([3e12], ["3.000e+12"]),
        ([634440.2], ["634440"]),
        ([9.99999], ["10.00"]),
        ([], []),
    ],
)
def test_a_column_shares_its_decimals(values, expected):
    assert numbers.format_numbers(values) == expected


def test_no_number_is_written_as_zero_or_with_the_wrong_sign():
    rng = np.random.default_rng(0)
    for values in rng.normal(size=(500, 4)) * 10.0 ** rng.integers(-9, 9, size=(500, 4)):
        written = np.array(numbers.format_numbers(values), dtype=float)
        np.testing.assert_allclose(written, values, rtol=0.34)
        assert float(numbers.format_number(values[0])) == pytest.approx(values[0], rel=5e-4)


@pytest.mark.parametrize(
    ("p", "expected"),
    [
        (0.0432, "0.043"),
        (0.000512, "0.00051"),
        (3.21e-9, "3.2e-09"),
        (0.3, "0.30"),
        (0.05, "0.050"),
        (0.04996, "0.04996"),
        (0.0503, "0.0503"),
        (0.00999, "0.00999"),
        (0, "<1e-300"),
        (1, "1.0"),
        (math.nan, "–"),
    ],
)
def test_pvalues(p, expected):
    assert numbers.format_pvalue(p) == expected


def test_the_closest_floats_stay_on_their_side_of_the_level():
    below, above = (numbers.format_pvalue(math.nextafter(0.05, side)) for side in (0, 1))
    assert float(below) < 0.05 < float(above)


def test_shares():
    shares = [0.88, 0.045, 0, 1, 0.996, 0.99999, 1e-5, -0.25, math.nan]
    expected = ["88%", "4.5%", "0%", "100%", "99.6%", ">99.9%", "<0.1%", "-25%", "–"]
    assert [numbers.format_share(x) for x in shares] == expected
