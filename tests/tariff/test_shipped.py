"""Expected prices are worked out from the price sheets."""

import pytest

from rater.api import Quoter
from rater.errors import NoPrice

BEFUNKT, YESSS, MAGENTA = "befunkt-unlimited", "yesss-complete-xxl", "magenta-business-voice-basic"


@pytest.mark.parametrize(
    ("tariff", "number", "seconds", "allowance", "cost", "cutoff"),
    [
        (BEFUNKT, "06641234567", 61, 0, "0.3000", None),
        (BEFUNKT, "06641234567", 0, 0, "0.0000", None),
        (BEFUNKT, "112", 600, 0, "0.0000", None),
        (BEFUNKT, "004930123456", 60, 0, "0.2280", None),
        (BEFUNKT, "+40212345678", 60, 0, "0.2280", None),
        (BEFUNKT, "+19072345678", 60, 0, "0.4900", None),
        (BEFUNKT, "+18082345678", 60, 0, "1.5900", None),
        (BEFUNKT, "+61212345678", 60, 0, "0.4900", None),
        (BEFUNKT, "00881612345678", 61, 0, "12.0000", None),
        (BEFUNKT, "0900123456", 61, 0, "5.4600", 3600),
        (BEFUNKT, "0901050123", 200, 0, "0.5000", None),
        (BEFUNKT, "0810123456", 61, 0, "0.2000", None),
        (YESSS, "06641234567", 125, 10, "0.0000", None),
        (YESSS, "06641234567", 420, 5, "0.0780", None),
        (YESSS, "120", 60, 10, "0.0390", None),
        (YESSS, "+12125550123", 60, 0, "0.4300", None),
        (YESSS, "+41441234567", 121, 10, "1.2900", None),
        (YESSS, "0043900123456", 30, 0, "1.8200", 3600),
        (MAGENTA, "015123456", 61, 0, "0.0450", None),
        (MAGENTA, "0662123456", 60, 0, "0.0300", None),
        (MAGENTA, "06761234567", 91, 0, "0.1480", None),
        (MAGENTA, "+4915112345678", 60, 0, "0.2290", None),
        (MAGENTA, "+14165550123", 60, 0, "0.1290", None),
        (MAGENTA, "+903922281234", 60, 0, "0.1290", None),
        (MAGENTA, "0810123456", 5, 0, "0.0100", None),
        (MAGENTA, "0820123456", 100, 0, "0.2778", None),
        (MAGENTA, "+8821612345678", 61, 0, "5.2350", None),
        (MAGENTA, "0900123456", 10, 0, "0.5056", 1800),
    ],
)
def test_worked_examples(folder, tariff, number, seconds, allowance, cost, cutoff):
    quote = folder.quote(tariff, number, seconds, allowance=allowance)
    assert (str(quote.cost), quote.cutoff_seconds) == (cost, cutoff)


# Each is a call of 61 seconds. None is no price.
@pytest.mark.parametrize(
    ("numbers", "befunkt", "yesss", "magenta"),
    [
        ("112 144 116123 0800234567 0804234567 0080012345678", "0.0000", "0.0000", "0.0000"),
        ("120 123 130 1450 1455 1484 14841 1111 11166", "0.3000", "0.0780", "0.0450"),
        ("0501234 0509234 0517234 0572345 0592345 0720234567", "0.3000", "0.0780", "0.0450"),
        ("0718912345", "0.3000", "0.0780", "0.0450"),
        ("0718234567 0828123456", "0.3000", "0.0780", None),
        ("0780234567", "0.3000", "0.0780", "0.1812"),
        ("0710234567 0730234567 0740234567 +979123456789", None, None, None),
        ("0080812345678", "0.0000", "0.0000", None),
        ("0810234567", "0.2000", "0.2000", "0.0847"),
        ("0820234567", "0.4000", "0.4000", "0.1695"),
        ("0821234567", "0.2000", "0.2000", "0.1667"),
        ("0900234567 0930234567 0939234567 118811", "5.4600", "5.4600", "3.0839"),
        ("0901011234 0931011234", "0.1000", "0.1000", "0.0833"),
        ("0901051234", "0.5000", "0.5000", "0.4167"),
        ("0931901234", "9.0000", "9.0000", "7.5000"),
        ("0901001234", "10.0000", "10.0000", "8.3333"),
        ("+870512345678 +870381234567 +870761234567", "12.0000", "12.0000", "5.2350"),
        ("+881712345678 +8821612345678", "12.0000", "12.0000", "5.2350"),
        ("+870773111632 +881812345678 +8821312345678", "12.0000", "12.0000", None),
        ("+88234123456 +883510012345", "3.1800", "3.1800", None),
        ("+78402123456", "3.1800", "3.1800", "0.8235"),
        ("+4779123456", "0.4560", "0.4560", "0.1935"),
        ("+905338612345", "1.3800", "1.3800", "0.1935"),
    ],
)
def test_service_and_satellite_numbers(folder, numbers, befunkt, yesss, magenta):
    for tariff, cost in ((BEFUNKT, befunkt), (YESSS, yesss), (MAGENTA, magenta)):
        quoter = Quoter(folder.get(tariff))
        for number in numbers.split():
            if cost is None:
                with pytest.raises(NoPrice, match=f"{tariff} has no price for"):
                    quoter.quote(number, 61, at="2026-06-01")
            else:
                assert str(quoter.quote(number, 61, at="2026-06-01").cost) == cost, (tariff, number)


def test_what_the_pool_covers(folder):
    covered = "015123456 06642345678 0501234 0517234 0572345 0592345 0718234567 0720234567"
    covered += " 0780234567 0828234567 810810 810830"
    others = "112 120 1450 0800234567 0810234567 0900234567 118811 +4930123456"
    numbers = f"{covered} {others}".split()
    using = [n for n in numbers if folder.quote(YESSS, n, allowance=9).allowance_used]
    assert using == covered.split()
    assert folder.get(YESSS).versions[0].allowance_units == 2000


@pytest.mark.parametrize(
    ("tariff", "number", "flags"),
    [
        (BEFUNKT, "0901071234", ()),
        (BEFUNKT, "0901081234", ("estimated",)),
        (YESSS, "0810234567", ("estimated",)),
        (YESSS, "+40212345678", ()),
        (MAGENTA, "+40212345678", ("assumed",)),
        (MAGENTA, "+40712345678", ("assumed",)),
    ],
)
def test_flags(folder, tariff, number, flags):
    assert folder.quote(tariff, number).flags == flags


@pytest.mark.parametrize(("tariff", "zone_1"), [(BEFUNKT, "0.4900"), (YESSS, "0.4300")])
def test_the_eu_price_ends_with_the_regulation(folder, tariff, zone_1):
    assert str(folder.quote(tariff, "+4930123456", at="2032-06-30T23:59:59").cost) == "0.2280"
    assert str(folder.quote(tariff, "+4930123456", at="2032-07-01").cost) == zone_1


def test_period_start_days(folder):
    assert [folder.get(id).period_start_day for id in (BEFUNKT, YESSS, MAGENTA)] == [26, 26, 1]


@pytest.mark.parametrize(
    ("tariff", "per_minute", "printed", "with_legal_cutoff"),
    [
        (BEFUNKT, "2.19", 1800, 1800),
        (BEFUNKT, "2.20", 1800, 1800),
        (BEFUNKT, "2.21", 3600, 1800),
        (MAGENTA, "2.19", 3600, 3600),
        (MAGENTA, "2.20", 1800, 1800),
        (MAGENTA, "2.21", 1800, 1800),
    ],
)
def test_forced_disconnection_goes_by_the_gross_price(
    folder, tariff, per_minute, printed, with_legal_cutoff
):
    folder.write(f"{tariff}.d/own.toml", f'rates.premium.provider_prices.09002 = "{per_minute}"')
    for legal, expected in ((False, printed), (True, with_legal_cutoff)):
        version = folder.get(tariff, legal_cutoff=legal).versions[0]
        assert version.price_for(version.classify("0900234567")).cutoff_seconds == expected


def test_a_foreign_premium_number_costs_its_zone_and_is_cut(folder):
    quote = folder.quote(BEFUNKT, "+449098790123", 5000)
    assert (quote.call_class, quote.billed_seconds, str(quote.cost)) == ("premium", 1800, "14.7000")
    assert folder.quote(MAGENTA, "+449098790123").cutoff_seconds == 3600
    assert folder.quote(BEFUNKT, "+442079460123").cutoff_seconds is None
