import math
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rater.errors import RaterError
from rater.rating import Period, period_at, period_named

VIENNA = ZoneInfo("Europe/Vienna")


def moment(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("start_day", "name", "starts", "ends"),
    [
        (26, "2026-12", "2026-11-25T23:00Z", "2026-12-25T23:00Z"),
        (26, "2027-01", "2026-12-25T23:00Z", "2027-01-25T23:00Z"),
        (1, "2026-12", "2026-11-30T23:00Z", "2026-12-31T23:00Z"),
        (1, "2028-02", "2028-01-31T23:00Z", "2028-02-29T23:00Z"),
        # The clocks change inside these: on 29 March, on the last day, and on the first.
        (26, "2026-04", "2026-03-25T23:00Z", "2026-04-25T22:00Z"),
        (26, "2026-10", "2026-09-25T22:00Z", "2026-10-25T23:00Z"),
        (26, "2025-11", "2025-10-25T22:00Z", "2025-11-25T23:00Z"),
    ],
)
def test_periods_turn_at_local_midnight(start_day, name, starts, ends):
    period = Period(name, moment(starts), moment(ends))
    assert period_named(name, VIENNA, start_day) == period
    assert period_at(period.starts_at, VIENNA, start_day) == period
    assert period_at(period.ends_at, VIENNA, start_day).starts_at == period.ends_at
    assert period_at(math.nextafter(period.ends_at, 0), VIENNA, start_day) == period
    assert period_at(period.starts_at - 0.001, VIENNA, start_day).ends_at == period.starts_at


@given(st.floats(4e7, 4e9), st.integers(1, 28), st.sampled_from([VIENNA, ZoneInfo("Asia/Tokyo")]))
def test_every_moment_lies_in_the_period_of_its_name(at, start_day, zone):
    period = period_at(at, zone, start_day)
    assert period.starts_at <= at < period.ends_at
    assert period.name == f"{datetime.fromtimestamp(period.ends_at - 1, zone):%Y-%m}"
    assert period_named(period.name, zone, start_day) == period


@pytest.mark.parametrize("name", ["", "2026", "2026-13", "2026-1", "0000-01", "2026-11-01", "nov"])
def test_a_bad_name(name):
    with pytest.raises(RaterError, match="not a period"):
        period_named(name, VIENNA, 26)
