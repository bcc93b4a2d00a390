"""Section 2 of the yesss! sheet: four months, a warning, 14 days."""

from datetime import date, timedelta

import pytest

from rater.rating.fair_use import Day, Figures, follow, judge, months_before, rolling

FIRST, WARNED = date(2026, 1, 1), date(2026, 5, 1)


def stay(days, first, count, in_eu, data=1):
    for n in range(count):
        days.setdefault(first + timedelta(n), Day()).note(in_eu, "data", data)
    return days


def after(count):
    return WARNED + timedelta(count)


@pytest.mark.parametrize(
    ("day", "start"), [("2026-05-01", "2026-01-01"), ("2026-06-30", "2026-02-28")]
)
def test_the_window_is_four_calendar_months(day, start):
    assert months_before(date.fromisoformat(day), 4) == date.fromisoformat(start)


def test_once_at_home_makes_a_day_at_home_and_a_silent_day_counts_for_nothing():
    days = stay(stay({}, FIRST, 3, False), FIRST, 10, True, data=2)
    stay(days, FIRST - timedelta(1), 1, False)
    stay(days, WARNED, 1, False)
    assert rolling(days, "data", WARNED, 4) == Figures(3, 7, 3, 20)


@pytest.mark.parametrize(
    ("home_days", "home_data", "state"),
    [(61, 0, "fair"), (60, 1, "warning_due"), (1, 120, "fair"), (1, 119, "warning_due")],
)
def test_either_presence_or_use_at_home_must_prevail(home_days, home_data, state):
    days = stay({}, FIRST, home_days, False, home_data)
    stay(days, FIRST + timedelta(home_days), 120 - home_days, True)
    assert judge(days, "data", FIRST, WARNED, 4, None) == state
    assert judge(days, "sms", FIRST, WARNED, 4, None) == "fair"
    assert judge(days, "data", FIRST, after(-1), 4, None) == "observing"


@pytest.mark.parametrize(("home_days", "state"), [(7, "surcharged"), (8, "mended")])
def test_the_14_days_decide(home_days, state):
    days = stay(stay({}, FIRST, 140, True), after(1), home_days, False, data=0)
    assert follow(days, "data", WARNED, after(14), 4, 14).state == "warned"
    case = follow(days, "data", WARNED, after(15), 4, 14)
    assert (case.state, case.charges(WARNED)) == (state, state == "surcharged")


def test_someone_who_came_home_is_warned_again_only_after_new_roaming():
    days = stay(stay({}, FIRST, 121, True), after(1), 20, False)
    case = follow(days, "data", WARNED, after(21), 4, 14)
    assert judge(days, "data", FIRST, after(21), 4, case) == "fair"
    stay(days, after(20), 1, True)
    assert judge(days, "data", FIRST, after(21), 4, case) == "warning_due"


def test_the_surcharge_ends_when_home_prevails_in_the_last_four_months():
    days = stay(stay({}, FIRST, 151, True), date(2026, 6, 1), 100, False)
    # On 1 August it is 61 days abroad in April and May, and 61 at home.
    assert follow(days, "data", WARNED, date(2026, 8, 1), 4, 14).state == "surcharged"
    case = follow(days, "data", WARNED, date(2026, 9, 1), 4, 14)
    assert case.state == "ended"
    assert (case.charges(date(2026, 8, 1)), case.charges(date(2026, 8, 2))) == (True, False)
