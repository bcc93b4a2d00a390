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
