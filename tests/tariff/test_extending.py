from decimal import Decimal

import pytest

from rater.api import Quoter
from rater.errors import NoPrice, TariffError
from rater.tariff import Catalog
from rater.tariff.check import check_tariff

RETAIL = 'format = 1\nname = "Retail"\nextends = "befunkt-unlimited"\nmarkup_percent = "10"\n'
CARRIER = """\
format = 1
name = "Carrier"
currency = "USD"
gross = false
vat_percent = 0
timezone = "UTC"
valid_from = 2026-01-01
decks = ["carrier.d/a.csv"]

[[versions]]
valid_from = 2026-06-01
decks = ["carrier.d/a.csv", "carrier.d/b.csv"]
"""
HEADER = "prefix,exact,zone,per_minute,per_call,increments\n"


@pytest.fixture
def tariffs(tmp_path):
    (tmp_path / "carrier.d").mkdir()
    rows = "+4930,,Berlin,0.012,,1/1\n+49,,Germany,0.02,0.01,\n+4930123456,1,Test line,0,,\n"
    (tmp_path / "carrier.d/a.csv").write_text(HEADER + rows)
    (tmp_path / "carrier.d/b.csv").write_text(HEADER + "+49,,Germany,0.03,,\n")

    def load(id_, **files):
        for name, text in ({"carrier": CARRIER} | files).items():
            (tmp_path / f"{name}.toml").write_text(text)
        return Quoter(Catalog(tmp_path).get(id_))

    return load


def cost(quoter, number, at="2026-02-01", seconds=60):
    return quoter.quote(number, seconds, at=at).cost


def test_a_markup_raises_what_is_inherited_but_not_overrides_or_providers_prices(tariffs):
    retail = tariffs("retail", retail=RETAIL + 'rates.zone-1.per_minute = "0.40"')
    numbers = ("06641234567", "+41441234567", "0900123456", "0901050123", "112")
    assert [cost(retail, n) for n in numbers] == list(
        map(Decimal, ("0.165", "0.4", "3.64", "0.5", "0"))
    )
    assert retail.quote_sms("06641234567", at="2026-02-01").cost == Decimal("0.165")
    assert cost(retail, "+4930123456", "2032-07-01") == Decimal("0.539")
    assert not [finding for finding in check_tariff(retail.tariff) if finding.level == "error"]


def test_an_override_outlasts_the_extended_tariffs_later_versions(tariffs):
    retail = tariffs(
        "retail", retail=RETAIL + 'valid_from = 2026-01-01\nrates.eu.per_minute = "0.2"'
    )
    assert cost(retail, "+4930123456", "2033-01-01") == Decimal("0.2")
    with pytest.raises(NoPrice):
        cost(retail, "+4930123456", "2025-12-31")


def test_a_deck_prices_by_the_longest_prefix_and_version(tariffs):
    carrier = tariffs("carrier")
    assert cost(carrier, "+4930999999", seconds=30) == Decimal("0.006")
    assert cost(carrier, "+4930123456") == 0
    assert cost(carrier, "+49301234567") == Decimal("0.012")
    assert cost(carrier, "+4989123456", seconds=61) == Decimal("0.05")
    assert cost(carrier, "+4989123456", "2026-06-01", 61) == Decimal("0.06")
    assert cost(carrier, "+4930999999", "2026-06-01") == Decimal("0.012")


def test_markups_on_a_deck_multiply_and_a_rate_beats_the_deck(tariffs):
    files = {
        "middle": 'extends = "carrier"\nmarkup_percent = 50',
        "top": 'extends = "middle"\nmarkup_percent = "100"\n'
        'rates.own = { prefixes = ["+494"], per_minute = "1" }',
    }
    top = tariffs("top", **files)
    assert (cost(top, "+4930999999"), cost(top, "+4940123456")) == (Decimal("0.036"), 1)


def test_a_changed_deck_changes_the_versions_label(tariffs, tmp_path):
    before = tariffs("carrier").tariff.versions[0].label
    (tmp_path / "carrier.d/a.csv").write_text(HEADER + "+49,,Germany,0.021,,\n")
    assert tariffs("carrier").tariff.versions[0].label != before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('extends = "nope"', "retail.toml: extends: there is no tariff 'nope'"),
        ('extends = "retail"', "retail.toml: extends: .*circle"),
        (RETAIL.replace('"10"', '"10 %"'), "retail.toml: markup_percent"),
        (RETAIL + 'currency = "USD"', "retail.toml: currency: must be as in"),
        (RETAIL + "rates.eu.per_minute = 0.2", "retail.toml: rates.eu.per_minute"),
        ('extends = "carrier"\ndecks = ["gone.csv"]', "gone.csv: No such file"),
    ],
)
def test_faults_are_named(tariffs, text, cause):
    with pytest.raises(TariffError, match=cause):
        tariffs("retail", retail=text)


@pytest.mark.parametrize(
    "row", ["+49,,x,1,,", "4.3E+11,,x,1,,", "+41,,x,,,", "+41,,x,abc,,", "+41,,x,1,,0/0", "+41,x"]
)
def test_a_bad_row_of_a_deck_is_named(tariffs, tmp_path, row):
    (tmp_path / "carrier.d/b.csv").write_text(f"{HEADER}+49,,Germany,0.03,,\n{row}\n")
    with pytest.raises(TariffError, match=r"b\.csv, line 3"):
        tariffs("carrier")
