"""Money is a whole number of millionths inside, and a Decimal or a string outside."""

import re
from decimal import MAX_PREC, Context, Decimal

from rater.errors import RaterError

UNIT = 1_000_000
CENT = 10_000
TEN_THOUSANDTH = 100
# Keeps every sum exact in Lua, whose numbers are doubles.
MAX_AMOUNT = 100_000_000 * UNIT

_QUANTA = [10 ** (6 - decimals) for decimals in range(7)]
_STEPS = [Decimal(f"1E-{decimals}") for decimals in range(7)]
# The caller's own decimal context might round.
_EXACT = Context(MAX_PREC, Emin=-999, Emax=999, clamp=0, traps=[])
_AMOUNT = re.compile(r"(-?)([0-9]{1,12})(?:[.,]([0-9]{1,6}))?")


def parse_money(text: str, *, signed: bool = False) -> int:
    match = _AMOUNT.fullmatch(text.strip())
    if match is None:
        raise RaterError(f"{text[:40]!r} is not an amount; write it like 12.50, up to six decimals")
    sign, whole, fraction = match.groups("")
    amount = int(whole) * UNIT + int(fraction.ljust(6, "0"))
    if sign and not signed:
        raise RaterError(f"the amount {text} must not be negative")
    if amount > MAX_AMOUNT:
        raise RaterError(f"the amount {text} is over the limit of {MAX_AMOUNT // UNIT:,}")
    return -amount if sign else amount


def divide(numerator: int, denominator: int, quantum: int = TEN_THOUSANDTH) -> int:
    """The quotient as a multiple of `quantum`, halves rounded away from zero."""
    if numerator < 0:
        return -divide(-numerator, denominator, quantum)
    divisor = denominator * quantum
    return (2 * numerator + divisor) // (2 * divisor) * quantum


def format_money(amount: int, decimals: int = 4) -> str:
    return f"{to_decimal(amount, decimals):f}"


def to_decimal(amount: int, decimals: int = 4) -> Decimal:
    quantum = _QUANTA[decimals]
    steps = (abs(amount) + quantum // 2) // quantum
    return _EXACT.multiply(-steps if amount < 0 else steps, _STEPS[decimals])


def split_vat(
    amount: int, gross: bool, vat_percent: int, quantum: int = TEN_THOUSANDTH
) -> tuple[int, int, int]:
    """Net, VAT and gross of an amount that is gross or net. The three always add up."""
    if gross:
        net = divide(amount * 100, 100 + vat_percent, quantum)
        return net, amount - net, amount
    vat = divide(amount * vat_percent, 100, quantum)
    return amount, vat, amount + vat
