from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

import rater


@pytest.fixture
def tariff(monkeypatch, tmp_path):
    monkeypatch.setenv("RATER_CACHE_DIR", str(tmp_path / "cache"))
    return rater.load_tariff("befunkt-unlimited")


def test_a_quote_has_the_fields_of_the_json(tariff):
    quote = tariff.quote("0900123456", seconds=61)
    assert (quote.billed_seconds, quote.cost, quote.cutoff_seconds) == (90, Decimal("5.46"), 3600)
    assert getattr(quote, "class") == quote.call_class == quote.to_dict()["class"] == "premium"


def test_a_started_second_counts(tariff):
    assert tariff.quote("06641234567", 60.001).billed_seconds == 120


def test_the_time_in_each_form(tariff):
    moment = datetime(2032, 6, 30, 22, tzinfo=UTC)
    for at in (moment, moment.timestamp(), date(2032, 7, 1), "2032-07-01T00:00"):
        assert tariff.quote("+4930123456", at=at).cost == Decimal("0.49")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"number": 6641234567}, "must be a string"),
        ({"seconds": -1}, "seconds must be"),
        ({"seconds": float("nan")}, "seconds must be"),
        ({"allowance": -1}, "allowance must be"),
        ({"at": "soon"}, "not a time"),
        ({"at": float("inf")}, "seconds since 1970"),
    ],
)
def test_bad_arguments(tariff, arguments, cause):
    with pytest.raises(rater.RaterError, match=cause):
        tariff.quote(**{"number": "06641234567"} | arguments)
