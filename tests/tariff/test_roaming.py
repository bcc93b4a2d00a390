"""Calls, SMS and data abroad. Expected prices come from section 5 of the yesss! sheet."""

from decimal import Decimal

import pytest

from rater.api import Quoter
from rater.errors import NoPrice, RaterError
from tests.support.sheet_zones import BEFUNKT, MAGENTA, YESSS

DAY = "2026-11-10"
HOME, GERMAN, CHINESE = "06641234567", "+4915112345678", "+8613123456789"
# The sheet names no countries, so these are the test's own.
NUMBERS = {
    "CH": "+41441234567",
    "TR": "+902123456789",
    "US": "+12125550123",
    "BR": "+551123456789",
    "IN": "+917410410123",
}
# Outgoing, incoming, SMS.
SHEET = {
    "CH": ("0.72", "0.36", "0.29"),
    "TR": ("1.08", "0.40", "0.32"),
    "US": ("1.44", "0.66", "0.34"),
    "BR": ("2.20", "1.00", "0.60"),
    "IN": ("4.00", "2.40", "0.84"),
}


@pytest.fixture
def yesss(folder):
    lines = (f'roaming.zones.{n}.countries = ["{c}"]' for n, c in enumerate(SHEET, 1))
    folder.write(f"{YESSS}.d/zones.toml", "\n".join(lines))
    return Quoter(folder.get(YESSS))


@pytest.mark.parametrize("country", SHEET)
def test_each_zone(yesss, country):
    outgoing, incoming, sms = map(Decimal, SHEET[country])
    there = {"roaming": country, "at": DAY}
    for number in (HOME, "810830", GERMAN, NUMBERS[country]):
        quote = yesss.quote(number, 61, allowance=9, **there)
        assert (quote.cost, quote.allowance_used, quote.flags) == (2 * outgoing, 0, ())
    assert yesss.quote_incoming(61, **there).cost == 2 * incoming
    for number in (HOME, GERMAN, CHINESE, *NUMBERS.values()):
        assert yesss.quote_sms(number, 2, allowance=9, **there).cost == 2 * sms
    for size, blocks in ((0, 0), (1, 1), (102_400, 1), (102_401, 2)):
        assert yesss.quote_data(size, **there).cost == blocks * Decimal("0.99")


def test_a_call_across_zones_costs_the_dearer(yesss):
    prices = {country: Decimal(row[0]) for country, row in SHEET.items()} | {"DE": 0}
    for visited in prices:
        for called, number in NUMBERS.items():
            quote = yesss.quote(number, allowance=9, roaming=visited, at=DAY)
            assert quote.cost == max(prices[visited], prices[called])


@pytest.mark.parametrize("visited", ["DE", "NO", "IS", "LI", "RE"])
def test_the_eu_is_like_home(yesss, visited):
    there = {"roaming": visited, "at": DAY}
    for number in (HOME, "0720234567", GERMAN, "+33123456789"):
        call = yesss.quote(number, 121, allowance=1, **there)
        message = yesss.quote_sms(number, 3, allowance=1, **there)
        for quote in (call, message):
            assert (quote.allowance_used, str(quote.cost), quote.flags) == (1, "0.0780", ())
    assert yesss.quote_incoming(600, **there).cost == 0
    outside = yesss.quote_sms(CHINESE, allowance=1, **there)
    assert (outside.allowance_used, str(outside.cost)) == (0, "0.0390")


@pytest.mark.parametrize(
    ("visited", "number", "cost", "cutoff"),
    [
        ("DE", "0900234567", "3.6400", 3600),
        ("DE", "0800234567", "0.0000", None),
        ("DE", "+499001234567", "0.2280", 1800),
        ("DE", "+881612345678", "6.0000", None),
        ("CH", "0900234567", "3.6400", 3600),
        ("IN", "0900234567", "4.0000", 3600),
        ("CH", "0901051234", "1.2200", None),
        ("CH", "0810234567", "0.7200", None),
        ("CH", "0800234567", "0.7200", None),
        ("IN", "+881612345678", "6.0000", None),
    ],
)
def test_special_numbers_are_flagged(yesss, visited, number, cost, cutoff):
    quote = yesss.quote(number, allowance=9, roaming=visited, at=DAY)
    assert (str(quote.cost), quote.cutoff_seconds) == (cost, cutoff)
    assert "assumed" in quote.flags


def test_a_premium_sms_is_no_cheaper_abroad(yesss):
    quote = yesss.quote_sms("0900234567", roaming="CH", at=DAY)
    assert (str(quote.cost), quote.flags) == ("3.6400", ("estimated", "assumed"))


@pytest.mark.parametrize("tariff", [BEFUNKT, YESSS, MAGENTA])
def test_emergency_calls_anywhere_and_incoming_calls_at_home_are_free(folder, tariff):
    quoter = Quoter(folder.get(tariff))
    assert quoter.quote("112", 600, roaming="CN", at=DAY).cost == 0
    assert quoter.quote_incoming(600, roaming="at", at=DAY).cost == 0


@pytest.mark.parametrize(
    ("tariff", "visited", "number", "cause"),
    [
        (YESSS, "CH", HOME, r'zone for CH; add \[roaming.zones.N\] countries = \["CH"\]'),
        (YESSS, "DE", CHINESE, "zone for the called country CN"),
        (BEFUNKT, "DE", HOME, "roaming price for DE; .*eu_like_home"),
        (BEFUNKT, "CH", HOME, r"roaming price for CH; add \[roaming.zones.NAME\]"),
        (MAGENTA, "DE", HOME, "roaming price for DE"),
    ],
)
def test_what_is_missing_is_named(folder, tariff, visited, number, cause):
    with pytest.raises(NoPrice, match=f"{cause}.* to a file in {tariff}.d"):
        folder.quote(tariff, number, roaming=visited)


def test_the_operator_supplies_roaming_prices_but_data_stays_excluded(folder):
    zone = 'roaming.zones.near = { countries = ["CH"], per_minute = "1.10", per_block = "1" }'
    folder.write(f"{BEFUNKT}.d/a.toml", f"roaming.eu_like_home = true\n{zone}")
    quoter = Quoter(folder.get(BEFUNKT))
    assert str(quoter.quote(GERMAN, roaming="FR", at=DAY).cost) == "0.1500"
    assert str(quoter.quote(HOME, roaming="CH", at=DAY).cost) == "1.1000"
    with pytest.raises(NoPrice, match=r"\[roaming.zones.near\] per_sms"):
        quoter.quote_sms(HOME, roaming="CH", at=DAY)
    for country in ("FR", "CH", "CN"):
        with pytest.raises(NoPrice, match="excludes data abroad"):
            quoter.quote_data(1, roaming=country, at=DAY)


def test_countries(yesss):
    version = yesss.tariff.versions[0]
    assert [version.check_country(text) for text in (" de", "at", "")] == ["DE", "", ""]
    zones = [version.roaming_zone(country) for country in ("DE", "CH", "US-HI", "GB", "")]
    assert zones == ["eu", "1", "3", None, None]
    with pytest.raises(RaterError, match="'UK' is not a country"):
        version.check_country("UK")
    with pytest.raises(NoPrice, match="no country"):
        version.price_of("incoming", None, "UK")


@pytest.mark.parametrize("tariff", [BEFUNKT, YESSS])
def test_the_eu_is_the_sheets_zone_eu(folder, tariff):
    terms = folder.get(tariff).versions[0].terms
    assert set(terms.roaming.eu_countries) == set(terms.rates["eu"].countries)
