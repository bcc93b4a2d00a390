"""A handful of calls that show what the rater does."""

from typing import Any

from agi.lab.lab import Lab
from agi.lab.trunk import Ending
from rater.money import parse_money

_SUBSCRIBERS: dict[str, dict[str, Any]] = {
    "anna": {"tariff": "befunkt-unlimited", "credit": parse_money("5")},
    "bernd": {"tariff": "yesss-complete-xxl"},
    "office": {"tariff": "magenta-business-voice-basic"},
    "empty": {"tariff": "befunkt-unlimited", "credit": 0},
    "lobby": {"tariff": "magenta-business-voice-basic", "max_call_seconds": 2},
}

# Who calls, which number, and for how many seconds.
_CALLS = (
    ("lobby", "06761234567", 30),
    ("anna", "06641234567", 1.5),
    ("bernd", "06641234567", 1.5),
    ("bernd", "+4930123456", 1.5),
    ("office", "015123456", 1.5),
    ("office", f"06641{Ending.BUSY}", 1.5),
    ("anna", "0900123456", 1.5),
    ("empty", "06641234567", 1.5),
    ("empty", "112", 1.5),
)


def place_demo_calls(lab: Lab) -> None:
    for subscriber, terms in _SUBSCRIBERS.items():
        lab.rater.add_subscriber(subscriber, **terms)
    for phone in [lab.dial(*call) for call in _CALLS]:
        phone.wait()
    lab.wait_until_idle()
