import json

import pytest


@pytest.fixture
def quote(run, monkeypatch, tmp_path):
    monkeypatch.setenv("RATER_CACHE_DIR", str(tmp_path / "cache"))
    return lambda line, status=0: run("quote", *line.split(), status=status)


def test_json(quote):
    result = json.loads(quote("yesss-complete-xxl 06641234567 420 --allowance 5 --json"))
    expected = {"class": "mobile", "billed_seconds": 420, "cost": "0.0780", "cutoff_seconds": None}
    assert expected.items() <= result.items()


def test_the_price_is_explained(quote):
    words = quote("magenta-business-voice-basic 5123456 61 --area-code 01")
    for phrase in ("exclude 20 % VAT", "+4315123456: fixed", "60/30", "90 s", "Cost: 0.0450 EUR"):
        assert phrase in words


def test_the_time_picks_the_version(quote):
    assert "Cost: 0.4900" in quote("befunkt-unlimited +4930123456 --at 2032-07-01")


def test_the_legal_cutoff_setting(quote, monkeypatch):
    monkeypatch.setenv("RATER_LEGAL_CUTOFF", "true")
    assert json.loads(quote("befunkt-unlimited 0900123456 --json"))["cutoff_seconds"] == 1800


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("magenta-business-voice-basic 0828123456", "no price for +43828123456"),
        ("befunkt-unlimited 06641234567 --at 2020-01-01", "before 2024-11-06"),
        ("befunkt-unlimited abc", "'a' cannot be dialled"),
        ("befunkt-unlimited 112 --area-code 0664", "not a geographic area code"),
        ("nothing 112", "no tariff 'nothing'"),
    ],
)
def test_a_refusal_exits_with_1_and_the_reason(quote, line, reason):
    assert reason in quote(line, status=1)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("06641234567 --sms", {"service": "sms", "parts": 1, "cost": "0.0390", "class": "mobile"}),
        ("06641234567 --sms 3 --allowance 1", {"allowance_used": 1, "cost": "0.0780"}),
        ("--sms 3 06641234567", {"parts": 3, "billed_seconds": 0}),
        (f"06641234567 --sms --text {'ж' * 71}", {"parts": 2}),
        ("--data 1", {"bytes": 1, "billed_kb": 8, "cost": "0.0000", "class": None}),
        ("--data 5MB --data-used 20GB --roaming de", {"roaming": "DE", "cost": "3.9000"}),
        ("--incoming 120 --roaming DE", {"service": "incoming", "seconds": 120, "cost": "0.0000"}),
        ("06641234567 --incoming", {"seconds": 60}),
        ("+4930123456 61 --roaming FR", {"billed_seconds": 120, "cost": "0.0780"}),
    ],
)
def test_other_services(quote, line, expected):
    result = json.loads(quote(f"yesss-complete-xxl {line} --json"))
    assert expected.items() <= result.items()


def test_data_is_explained(quote):
    words = quote("yesss-complete-xxl --data 1.5GB --data-used 20GB")
    assert "2 refills of 1 GB at 3.9000 EUR" in words
    assert words.endswith("Cost: 7.8000 EUR.\n")


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("", "give the number"),
        ("112 soon", "whole number of seconds"),
        ("112 --sms --incoming", "only one of"),
        ("112 --data 1", "takes no number"),
        ("112 --data-used 1", "go with --data"),
        ("112 --sms 0", "between 1 and 255"),
        ("112 --sms 2 --text hello", "not both"),
        ("--data lots", "not a size"),
        ("112 --roaming Mars", "not a country"),
        ("--data 1 --eu-data-used 8GB --roaming DE --at 2021-07-01", "per_gb"),
    ],
)
def test_other_services_refused(quote, line, reason):
    assert reason in quote(f"yesss-complete-xxl {line}", status=1)
