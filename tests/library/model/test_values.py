from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conan_stream import InputError
from conan_stream.intake.columns.value_kernels import DECLINED, read_amounts, read_times
from conan_stream.model.batch import Texts
from conan_stream.model.money import format_amount, to_units
from conan_stream.model.time import NANOSECONDS_IN, format_time, parse_duration, parse_time

DIGITS = st.text("0123456789", max_size=24) | st.text("0459", max_size=24)


@settings(max_examples=600)
@given(DIGITS, DIGITS, st.sampled_from([1, 1, 3, 10837]), st.integers(-20, 8))
def test_amounts_are_rounded_half_to_even_by_kernel_and_by_decimal(whole, part, multiplier, power):
    text = f"{whole or 0}.{part}"
    exact = Fraction(text) * multiplier * Fraction(10) ** power
    expected = (round(exact), round(exact) != exact)
    units, rounded = read_amounts(Texts.of([text]), np.array([multiplier]), np.array([power]))
    assert units[0] == DECLINED or (units[0], rounded[0]) == expected
    if expected[0] < 2**63:
        assert to_units(text, Decimal(multiplier).scaleb(power)) == expected
    else:
        with pytest.raises(InputError, match="too large"):
            to_units(text, Decimal(multiplier).scaleb(power))


def test_the_kernels_take_the_common_spellings():
    amounts = Texts.of(["120.50", "7", "0.125", "0.135", "123456789012345678901234"])
    units, _ = read_amounts(amounts, np.ones(5, np.int64), np.array([2, 2, 2, 2, -12]))
    assert units.tolist() == [12050, 700, 12, 14, 123456789012]
    spellings = [
        *(f"1772359200{zeros}" for zeros in ("", "000", "000000", "000000000", ".0")),
        *("2026-03-01T10:00:00Z", "2026-03-01T12:00:00.000+02:00", "2026/03/01 10:00"),
    ]
    assert set(read_times(Texts.of(spellings), 0, True)) == {1772359200 * 10**6}


@given(st.datetimes(datetime(2, 1, 1), datetime(9998, 1, 1)), st.integers(-1439, 1439))
def test_times_match_the_standard_library(naive, minutes):
    moment = naive.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    expected = (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    assert parse_time(moment.isoformat()) == expected
    assert read_times(Texts.of([moment.isoformat()]), 0, True)[0] == expected
    assert datetime.fromisoformat(format_time(expected)) == moment


@settings(max_examples=600)
@given(
    st.sampled_from(["2024-02-29T23:59:59.123456789+01:30", "2023/02/28 20:00", "177235920099.25"]),
    st.lists(st.tuples(st.integers(0, 35), st.text("0123456789:-.TZ +", max_size=4)), max_size=2),
    st.sampled_from(["auto", *NANOSECONDS_IN]),
)
def test_the_time_kernel_accepts_nothing_that_the_parser_reads_otherwise(text, edits, unit):
    for place, new in edits:
        text = text[:place] + new + text[place + 1 :]
    [moment] = read_times(Texts.of([text]), NANOSECONDS_IN.get(unit, 0), True)
    assert moment == DECLINED or moment == parse_time(text, unit)


@pytest.mark.parametrize("text", ["2023-02-29T00:00:00Z", "1e99", "soon", "2026-01-01T25:00Z"])
def test_impossible_times_are_refused(text):
    with pytest.raises(InputError, match="time"):
        parse_time(text)


def test_formats():
    assert [format_amount(5, places) for places in (0, 2)] == ["5", "0.05"]
    assert parse_duration("1h30m") == parse_duration("1.5h") == 5400 * 10**6
