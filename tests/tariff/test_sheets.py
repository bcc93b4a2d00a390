"""The shipped tariffs against their price sheets. No figure here comes from the rater."""

from decimal import ROUND_HALF_UP, Decimal

import phonenumbers
import pytest
from phonenumbers import PhoneNumberFormat, PhoneNumberType

from rater import load_tariff
from rater.errors import InvalidNumber, NoPrice
from tests.support.sheet_zones import (
    ALWAYS_FIXED,
    BEFUNKT,
    BORROWED_EXAMPLES,
    MAGENTA,
    TERRITORIES,
    YESSS,
    ZONES,
)

DAY = "2026-11-10"
TARIFFS = [BEFUNKT, YESSS, MAGENTA]
MOBILE_TARIFFS = [BEFUNKT, YESSS]
STANDARD = {BEFUNKT: "0.15", YESSS: "0.039"}

# Seconds talked: seconds billed.
BY_60_60 = {1: 60, 60: 60, 61: 120, 121: 180}
BY_60_30 = {1: 60, 60: 60, 61: 90, 91: 120}
BY_30_30 = {1: 30, 30: 30, 31: 60, 60: 60, 61: 90}
BY_SECOND = {1: 1, 10: 10, 60: 60, 61: 61}
STEPS = {BEFUNKT: BY_60_60, YESSS: BY_60_60, MAGENTA: BY_60_30}

FIXED = ["015123456", "0316123456", "0512123456", "0662123456", "0654212345", "0656212345"]
FIXED += ["0658212345", "0732123456", "0557212345", "0771212345"]
MOBILE = [f"0{code}1234567" for code in (650, 651, 652, 653, 655, 657, 659, 660, 661)]
MOBILE += [f"0{code}1234567" for code in range(663, 700)]
PRIVATE = [f"0{code}234567" for code in (*range(501, 510), 517, 570, 577, 590, 599)]
SHORT_CODES = ["11120", "111200", "1111", "120", "123", "130", "1450", "1455", "1484", "14841"]
EMERGENCY = ["112", "122", "128", "133", "140", "141", "142", "144", "147"]
FREEPHONE = ["0800123456", "0804123456", "0080012345678", "116000", "116123"]
DIRECTORY = ["11811", "118877"]
PREMIUM = ["0900123456", "0930123456", "0939123456"]
SERVICE_CODES = {BEFUNKT: ["810900", "810830"], YESSS: ["810810", "810830"]}

PRINTED_SATELLITES = [
    "+870512345678",
    *(f"+870{block}1234567" for block in (*range(30, 39), *range(61, 70), 76)),
    "+881612345678",
    "+881712345678",
    "+8821612345678",
]
OTHER_SATELLITES = [
    *(f"+870{block}1234567" for block in (39, 60, 77, 78)),
    *(f"+87{digit}761234567" for digit in range(1, 10)),
    "+881812345678",
    "+881912345678",
    "+8821312345678",
]
NETWORKS = ["+8823421234", "+88299123456789", "+883510012345", "+883140123456789"]


def rounded(euros):
    return euros.quantize(Decimal("0.0001"), ROUND_HALF_UP)


class Sheet:
    """Compares quotes with the sheet, and keeps every mismatch so that one run shows them all."""

    def __init__(self, tariff):
        self.tariff = tariff
        self.quoter = load_tariff(tariff)
        self.mismatches = []

    def expect(self, number, seconds, *, at=DAY, allowance=0, **expected):
        try:
            quote = self.quoter.quote(number, seconds=seconds, at=at, allowance=allowance)
        except (NoPrice, InvalidNumber) as error:
            self.mismatches.append(f"{number}, {seconds} s: sheet {expected}, rater {error!r}")
            return
        found = {name: getattr(quote, name) for name in expected}
        if found != expected:
            self.mismatches.append(f"{number}, {seconds} s: sheet {expected}, rater {found}")

    def per_minute(self, numbers, price, steps=None, *, flags=(), cutoff=None, at=DAY):
        least = Decimal("0.01" if self.tariff == MAGENTA else 0)
        for number in numbers:
            for seconds, billed in (steps or STEPS[self.tariff]).items():
                cost = max(least, rounded(Decimal(price) * billed / 60))
                self.expect(number, seconds, at=at, cost=cost, billed_seconds=billed)
            self.expect(number, 0, at=at, cost=0, flags=flags, cutoff_seconds=cutoff)

    def per_call(self, numbers, price, *, flags=()):
        for number in numbers:
            for seconds in (1, 60, 61, 4000):
                self.expect(number, seconds, cost=Decimal(price))
            self.expect(number, 0, cost=0, flags=flags, cutoff_seconds=None)

    def refuses(self, numbers):
        for number in numbers:
            try:
                found = self.quoter.quote(number, seconds=60, at=DAY)
            except NoPrice:
                continue
            except InvalidNumber as error:
                found = error
            self.mismatches.append(f"{number}: sheet has no price, rater {found!r}")

    def __enter__(self):
        return self

    def __exit__(self, error_type, *_):
        if self.mismatches and error_type is None:
            pytest.fail("\n".join([self.tariff, *self.mismatches]), pytrace=False)


def examples(region):
    """Each example number, the region that it really is in, and whether it is surely a mobile."""
    for kind, type_ in (("fixed", PhoneNumberType.FIXED_LINE), ("mobile", PhoneNumberType.MOBILE)):
        example = phonenumbers.example_number_for_type(region, type_)
        if example is None:
            continue
        home = phonenumbers.region_code_for_number(example)
        assert home in (region, BORROWED_EXAMPLES.get((region, kind))), (region, kind)
        mobile = phonenumbers.number_type(example) == PhoneNumberType.MOBILE
        yield phonenumbers.format_number(example, PhoneNumberFormat.E164), home, mobile


@pytest.mark.parametrize("tariff", TARIFFS)
def test_every_region_is_in_exactly_one_zone(tariff):
    listed = [region for zone in ZONES[tariff].values() for region in zone.regions]
    assert sorted(listed) == sorted(phonenumbers.SUPPORTED_REGIONS - {"AT"})


@pytest.mark.parametrize(("tariff", "name"), [(t, name) for t in TARIFFS for name in ZONES[t]])
def test_zone(tariff, name):
    zone_of = {region: zone for zone in ZONES[tariff].values() for region in zone.regions}
    with Sheet(tariff) as sheet:
        for region in sorted(ZONES[tariff][name].regions):
            for number, home, mobile in examples(region):
                zone = zone_of[home]
                price = zone.mobile if mobile and home not in ALWAYS_FIXED else zone.fixed
                flags = ("assumed",) if (tariff, home) == (MAGENTA, "RO") else ()
                sheet.per_minute([number], price, flags=flags)


@pytest.mark.parametrize("tariff", TARIFFS)
def test_added_territories(tariff):
    with Sheet(tariff) as sheet:
        for numbers, mobile_sheets, magenta in TERRITORIES.values():
            zone = ZONES[tariff][magenta if tariff == MAGENTA else mobile_sheets]
            sheet.per_minute(numbers, zone.fixed)


@pytest.mark.parametrize("tariff", MOBILE_TARIFFS)
def test_eu_price_ends_with_the_regulation(tariff):
    numbers = ["+4930123456", "+40212345678", "+35722345678", "+4721234567"]
    with Sheet(tariff) as sheet:
        sheet.per_minute(numbers, "0.228", at="2032-06-30T23:59:59")
        sheet.per_minute(numbers, ZONES[tariff]["1"].fixed, at="2032-07-01T00:00:00")


@pytest.mark.parametrize("tariff", MOBILE_TARIFFS)
def test_mobile_sheets_satellites(tariff):
    with Sheet(tariff) as sheet:
        sheet.per_minute(PRINTED_SATELLITES + OTHER_SATELLITES, "6")
        sheet.per_minute(NETWORKS, "1.59")


def test_magenta_satellites():
    with Sheet(MAGENTA) as sheet:
        sheet.per_minute(PRINTED_SATELLITES, "3.49")
        sheet.refuses(OTHER_SATELLITES + NETWORKS)


@pytest.mark.parametrize("tariff", TARIFFS)
def test_free_numbers(tariff):
    with Sheet(tariff) as sheet:
        sheet.per_call(EMERGENCY + FREEPHONE, "0")
        if tariff != MAGENTA:
            sheet.per_call(["0080812345678"], "0")


def pooled(tariff):
    others = ["0718123456", "0718911234", "0720123456", "0780123456", "0828123456"]
    return FIXED + MOBILE + PRIVATE + others + SERVICE_CODES[tariff]


@pytest.mark.parametrize("tariff", MOBILE_TARIFFS)
def test_mobile_sheets_standard_price(tariff):
    with Sheet(tariff) as sheet:
        sheet.per_minute(pooled(tariff) + SHORT_CODES, STANDARD[tariff])


def test_what_the_yesss_pool_covers():
    outside = [*SHORT_CODES, *EMERGENCY, *FREEPHONE, *DIRECTORY, *PREMIUM, "0810123456"]
    outside += ["0820123456", "0821123456", "0901050123", "+4930123456", "+881612345678"]
    with Sheet(YESSS) as sheet:
        for number in pooled(YESSS):
            sheet.expect(number, 61, allowance=10, cost=0, allowance_used=2)
            sheet.expect(number, 61, allowance=1, cost=Decimal("0.039"), allowance_used=1)
        for number in outside:
            sheet.expect(number, 61, allowance=10, allowance_used=0)


@pytest.mark.parametrize("tariff", MOBILE_TARIFFS)
def test_mobile_sheets_ceilings(tariff):
    flags = ("estimated",)
    premium = DIRECTORY + [f"09{digit}0123456" for digit in range(10)] + ["0939123456"]
    with Sheet(tariff) as sheet:
        sheet.per_minute(["0810123456"], "0.10", flags=flags)
        sheet.per_minute(["0820123456"], "0.20", flags=flags)
        sheet.per_call(["0821123456"], "0.20", flags=flags)
        sheet.per_minute(premium, "3.64", BY_30_30, flags=flags, cutoff=3600)


def test_magenta_national_prices():
    with Sheet(MAGENTA) as sheet:
        sheet.per_minute(FIXED + PRIVATE + SHORT_CODES + ["0718911234", "0720123456"], "0.03")
        sheet.per_minute(MOBILE, "0.074")
        sheet.per_minute(["0780123456"], "0.1208")
        sheet.refuses(["0710123456", "0730123456", "0740123456", "0828123456"])
        sheet.refuses(["0080812345678", "0718123456", "0718901234", "0718921234"])


def test_magenta_ceilings():
    flags = ("estimated",)
    with Sheet(MAGENTA) as sheet:
        sheet.per_minute(["0810123456"], "0.0833", BY_SECOND, flags=flags)
        sheet.per_minute(["0820123456"], "0.1667", BY_SECOND, flags=flags)
        sheet.per_call(["0821123456"], "0.1667", flags=flags)
        # 3.64 € less VAT.
        sheet.per_minute(DIRECTORY + PREMIUM, "3.0333", BY_SECOND, flags=flags, cutoff=1800)


@pytest.mark.parametrize("tariff", TARIFFS)
def test_premium_calls_priced_by_their_digits(tariff):
    with Sheet(tariff) as sheet:
        for digits in range(100):
            gross = Decimal(digits or 100) / 10
            sheet.per_call(
                [f"0901{digits:02}1234", f"0931{digits:02}1234"],
                rounded(gross / Decimal("1.2")) if tariff == MAGENTA else gross,
                flags=() if 1 <= digits <= 7 else ("estimated",),
            )


@pytest.mark.parametrize(
    ("tariff", "limit", "cost"),
    [(BEFUNKT, 3600, "218.40"), (YESSS, 3600, "218.40"), (MAGENTA, 1800, "90.999")],
)
def test_a_call_cut_at_its_limit_is_billed_the_limit(tariff, limit, cost):
    with Sheet(tariff) as sheet:
        for number in DIRECTORY + PREMIUM:
            sheet.expect(number, limit, cost=Decimal(cost), billed_seconds=limit)
