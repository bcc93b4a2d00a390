import json
from datetime import datetime

import pytest

from rater.store.filters import CdrFilter
from tests.support.raters import BEFUNKT, MOBILE, call, dial

NOON = datetime.fromisoformat("2026-11-10T12:00Z").timestamp()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ((), [MOBILE, "015123456", "0900123456"]),
        (("--last", 2), ["015123456", "0900123456"]),
        (("--since", "2026-11-10T12:01Z", "--until", "2026-11-10T12:02Z"), ["015123456"]),
        (("--class", "mobile"), [MOBILE]),
        (("--outcome", "refused"), ["0900123456"]),
        (("--number", "00431"), ["015123456"]),
    ],
)
def test_filters(run, rater, options, expected):
    rater.add_subscriber("anna", tariff=BEFUNKT)
    call(rater, "anna", MOBILE, 1, NOON)
    call(rater, "anna", "015123456", 1, NOON + 60)
    dial(rater, "anna", "0900123456", NOON + 120)
    listed = run("cdr", "list", "--json", *options).splitlines()
    assert [json.loads(line)["dialled"] for line in listed] == expected


def test_pages_miss_nothing_among_calls_of_the_same_instant(rater):
    for _ in range(7):
        dial(rater, "nobody", MOBILE, NOON)
    seen, after = [], None
    for _ in range(3):
        cdrs, after = rater.ledger.page(CdrFilter(), 3, after)
        seen += cdrs
    assert (seen, after) == (list(rater.cdrs()), None)


def test_an_empty_period_does_not_choose_all(run):
    assert "is not a period" in run("cdr", "list", "--period", "", status=1)
