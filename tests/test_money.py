from decimal import ROUND_HALF_UP, Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rater.errors import RaterError
from rater.money import CENT, MAX_AMOUNT, divide, format_money, parse_money, split_vat, to_decimal

amounts = st.integers(-MAX_AMOUNT, MAX_AMOUNT)


@pytest.mark.parametrize(
    ("text", "amount"),
    [("0", 0), ("0.15", 150_000), ("0,039", 39_000), (" 12 ", 12_000_000), ("0.000001", 1)],
)
def test_an_amount_is_read_as_millionths(text, amount):
    assert parse_money(text) == amount


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *[(text, "not an amount") for text in ("", "1e3", "nan", "1.", "1,000.50", "٣")],
        ("0.1234567", "six decimals"),
        ("-1", "negative"),
        ("100000000.01", "over the limit"),
    ],
)
def test_a_bad_amount_gets_its_cause(text, cause):
    with pytest.raises(RaterError, match=cause):
        parse_money(text)


@pytest.mark.parametrize(
    ("amount", "decimals", "text"),
    [(49, 4, "0.0000"), (50, 4, "0.0001"), (-49, 4, "0.0000"), (-1_005_000, 2, "-1.01")],
)
def test_halves_round_away_from_zero(amount, decimals, text):
    assert format_money(amount, decimals) == text
    assert str(to_decimal(amount, decimals)) == text


@given(amounts)
def test_six_decimals_lose_nothing(amount):
    assert parse_money(format_money(amount, 6), signed=True) == amount


@given(amounts, st.integers(1, 1000))
def test_division_agrees_with_decimal(amount, divisor):
    hundreds = (Decimal(amount) / divisor / 100).quantize(Decimal(1), ROUND_HALF_UP)
    assert divide(amount, divisor) == hundreds * 100


def test_vat_is_taken_out_of_gross_and_put_on_net():
    assert split_vat(3_640_000, True, 20) == (3_033_300, 606_700, 3_640_000)
    assert split_vat(74_000, False, 20) == (74_000, 14_800, 88_800)
    assert split_vat(22_990_000, True, 20, CENT) == (19_160_000, 3_830_000, 22_990_000)


@given(amounts, st.booleans(), st.integers(0, 100))
def test_net_and_vat_add_up(amount, is_gross, percent):
    net, vat, gross = split_vat(amount, is_gross, percent)
    assert net + vat == gross
    assert (gross if is_gross else net) == amount
