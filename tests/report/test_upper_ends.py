import pytest

from phylink.report.numbers import printed


@pytest.mark.parametrize(("high", "text"), [(0.00124, "< 0.0013"), (0.0012, "< 0.0012"), (1.41e-4, "< 1.5e-4")])
def test_a_printed_upper_end_is_never_rounded_down(high, text):
    assert printed(0.0, (0.0, high)) == text


def test_a_printed_interval_is_rounded_outward():
    assert printed(0.0104, (0.0098, 0.01249)) == "0.010 [0.009, 0.013]"


def test_a_wide_interval_is_printed_with_few_digits():
    assert printed(0.00045, (0.0, 0.109)) == "4.5e-4 [0, 0.11]"
    assert printed(0.9999913, (0.891209, 1.0)) == "1.000 [0.891, 1.000]"
