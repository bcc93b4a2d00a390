"""SMS at home. Expected prices come from the sheets."""

import pytest

from rater.api import Quoter
from rater.errors import NoPrice
from rater.rating import longest_affordable
from tests.support.sheet_zones import BEFUNKT, MAGENTA, YESSS

DAY = "2026-11-10"
SPECIAL = "0501234 0509234 0517234 0572345 0592345 0718234567 0720234567 0780234567 0828234567"
# One number in each of the zones 1 to 6, and one in an unlisted country.
ABROAD = "+41791234567 +905331612345 +37477123456 +27711234567 +971501234567 +8613123456789"
ABROAD += " +22793123456"


def sms(folder, tariff, number, parts=1, at=DAY, **options):
    return Quoter(folder.get(tariff)).quote_sms(number, parts, at=at, **options)


@pytest.mark.parametrize(
    ("numbers", "befunkt", "yesss", "pooled", "flag"),
    [
        (f"06641234567 015123456 810830 {SPECIAL}", "0.1500", "0.0390", True, ""),
        ("120 123 130 1111 11166 1450 1455 1484", "0.1500", "0.0390", False, ""),
        ("+4915112345678 +4740612345 +40712345678", "0.0720", "0.0390", False, ""),
        (ABROAD, "0.1500", "0.0390", False, ""),
        ("+881612345678 +8821612345678", "0.1500", "0.0390", False, "assumed"),
        ("112 0800234567 0804234567 116123 +80012345678", "0.0000", "0.0000", False, ""),
        ("0810234567", "0.1000", "0.1000", False, "estimated"),
        ("0820234567 0821234567", "0.2000", "0.2000", False, "estimated"),
        ("0900234567 0930234567 118811", "3.6400", "3.6400", False, "estimated"),
        ("0901001234", "10.0000", "10.0000", False, "estimated"),
    ],
)
def test_each_line(folder, numbers, befunkt, yesss, pooled, flag):
    for tariff, cost in ((BEFUNKT, befunkt), (YESSS, yesss)):
        quoter = Quoter(folder.get(tariff))
        for number in numbers.split():
            quote = quoter.quote_sms(number, at=DAY)
            assert (str(quote.cost), "".join(quote.flags)) == (cost, flag), (tariff, number)
            used = quoter.quote_sms(number, allowance=9, at=DAY).allowance_used
            assert used == (pooled and tariff == YESSS), (tariff, number)


@pytest.mark.parametrize("tariff", [BEFUNKT, YESSS])
def test_event_numbers_cost_their_two_digits(folder, tariff):
    quoter = Quoter(folder.get(tariff))
    for digits in (*range(1, 11), *range(20, 100, 10)):
        for code in ("0901", "0931"):
            quote = quoter.quote_sms(f"{code}{digits:02d}1234", at=DAY)
            assert (quote.cost * 10, bool(quote.flags)) == (digits, digits >= 8)


@pytest.mark.parametrize(
    ("tariff", "number"),
    [(BEFUNKT, "0939234567"), (YESSS, "0939234567"), (MAGENTA, "06641234567")],
)
def test_what_the_sheets_do_not_price(folder, tariff, number):
    with pytest.raises(NoPrice, match=f"no price for an SMS .* per_sms to a file in {tariff}.d"):
        sms(folder, tariff, number)


def test_the_eu_cap_ends_with_the_regulation(folder):
    assert str(sms(folder, BEFUNKT, "+4915112345678", at="2032-07-01").cost) == "0.1500"


def test_a_long_message_takes_the_last_units_and_then_money(folder):
    quote = sms(folder, YESSS, "06641234567", 5, allowance=2)
    assert (quote.allowance_used, str(quote.cost)) == (2, "0.1170")
    assert quote.explain()[2:] == [
        "Rate national (Austria): 0.0390 EUR an SMS.",
        "The message has 5 parts, billed as 5 SMS.",
        "The allowance covers 2 SMS.",
        "3 SMS at 0.0390 EUR must be paid.",
        "Cost: 0.1170 EUR.",
    ]
    assert longest_affordable(quote.price, 116_900, 2, 255) == 4
    assert longest_affordable(quote.price, 117_000, 2, 255) == 5


def test_provider_prices(folder):
    folder.write(
        f"{YESSS}.d/a.toml",
        """
        rates.premium.provider_prices.09002 = "1.81"
        rates.premium-sms.provider_sms_prices.09003 = "2"
        rates.event-ceiling.provider_prices.0901501 = "3"
        """,
    )
    quotes = [sms(folder, YESSS, n) for n in ("0900234567", "0900334567", "0901501234")]
    assert [(str(quote.cost), quote.flags) for quote in quotes] == [
        ("3.6400", ("estimated",)),
        ("2.0000", ()),
        ("3.0000", ()),
    ]
    assert str(folder.quote(YESSS, "0900334567").cost) == "3.6400"
