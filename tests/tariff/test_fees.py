"""Expected fees come from the sheets."""

from datetime import date

import pytest

from rater.errors import RaterError
from rater.money import UNIT
from rater.rating.fees import monthly_fee, pro_rata
from rater.tariff import FairUse
from tests.support.sheet_zones import BEFUNKT, MAGENTA, YESSS

ON_BOTH_SHEETS = {
    "activation": 9,
    "tariff-change": 9,
    "credit-refund": 9,
    "sim-lock": 0,
    "sim-unlock": 9,
    "number-transfer": 9,
    "returned-debit": 9,
    "invoice-copy": 2,
    "sms-receipt": 0,
    "premium-barring": 0,
}


@pytest.mark.parametrize(
    ("id", "monthly", "fees"),
    [
        (BEFUNKT, 22_990_000, ON_BOTH_SHEETS | {"porting-information": 0, "porting": 0}),
        (YESSS, 13_790_000, ON_BOTH_SHEETS | {"porting-information": 1, "porting": 9}),
        (MAGENTA, 0, {}),
    ],
)
def test_every_fee(folder, id, monthly, fees):
    for version in folder.get(id).versions:
        assert version.monthly_fee == monthly
        assert {key: fee.amount / UNIT for key, fee in version.fees.items()} == fees


def test_fair_use_waits_for_the_operators_surcharges(folder):
    assert folder.get(BEFUNKT).versions[0].fair_use is None
    folder.write(f"{YESSS}.d/a.toml", 'fair_use.per_sms = "0.004"')
    assert folder.get(YESSS).versions[0].fair_use == FairUse(4, 14, None, None, 4000, None)


def test_pro_rata():
    assert [pro_rata(13_790_000, days, 31) for days in (0, 16, 31)] == [0, 7_117_400, 13_790_000]
    with pytest.raises(RaterError, match="no part of a period"):
        pro_rata(1, 32, 31)


def test_a_new_listed_fee_applies_to_every_contract(folder):
    folder.write(f"{YESSS}.d/a.toml", '[[versions]]\nvalid_from = 2027-03-01\nmonthly_fee = "15"')
    days = (date(2027, 2, 28), date(2027, 3, 1), date(2033, 1, 1))
    fees = [monthly_fee(folder.get(YESSS), day, date(2027, 1, 1)) for day in days]
    assert fees == [13_790_000, 15 * UNIT, 15 * UNIT]
