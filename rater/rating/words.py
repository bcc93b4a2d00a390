"""A charge's steps in words."""

from msgspec.structs import replace

from rater.money import TEN_THOUSANDTH, divide, format_money
from rater.rating.charge import Charge
from rater.rating.stretches import paid_stretches
from rater.tariff.price import ASSUMED, ESTIMATED, Price

_FLAG_WORDS = {
    ESTIMATED: "Estimated: the number's provider sets the price, and this is its ceiling.",
    ASSUMED: "Assumed: the tariff does not settle this price, so a ruling does.",
}


def explain(price: Price, seconds: int, charge: Charge, currency: str) -> list[str]:
    """For the price of a message, `seconds` are its parts."""
    zone = f" ({price.zone})" if price.zone not in ("", price.rule) else ""
    steps = [f"Rate {price.rule}{zone}: {describe_price(price, currency)}."]
    steps += [_FLAG_WORDS[flag] for flag in price.flags if flag in _FLAG_WORDS]
    if price.is_message:
        steps += _message_steps(price, seconds, charge, currency)
        return [*steps, f"Cost: {amount_words(charge.cost, currency)}."]
    if price.cutoff_seconds is not None:
        steps.append(f"Such a call is cut off after {price.cutoff_seconds} s.")
    if seconds <= 0:
        steps.append("An unanswered call costs nothing.")
    elif price.dearest_minute:
        steps += _time_steps(price, seconds, charge, currency)
    by_time = sum(amount * seconds for _, amount, seconds in _paid(price, charge))
    unraised = divide(price.per_call * 60 + by_time, 60)
    if charge.cost > unraised:
        steps.append(f"The minimum charge of {amount_words(price.minimum, currency)} applies.")
    return [*steps, f"Cost: {amount_words(charge.cost, currency)}."]


def describe_price(price: Price, currency: str) -> str:
    if price.by_time:
        times = [
            (amount, f"at {name}") for name, amount in price.by_time if amount != price.per_minute
        ]
        listed = (f"{amount_words(amount, currency)} {when}" for amount, when in times)
        return ", ".join([describe_price(replace(price, by_time=()), currency), *listed])
    parts = [(price.per_minute, "a minute"), (price.per_call, "a call")]
    if price.is_message:
        parts = [(price.per_minute // 60, "an SMS")]
    words = [f"{amount_words(amount, currency)} {unit}" for amount, unit in parts if amount]
    return " and ".join(words) or "free"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _message_steps(price: Price, parts: int, charge: Charge, currency: str) -> list[str]:
    steps = [f"The message has {counted(parts, 'part')}, billed as {parts} SMS."]
    if charge.units:
        steps.append(f"The allowance covers {charge.units} SMS.")
    elif price.unit_seconds:
        steps.append("The allowance would cover this message, but none is left.")
    if price.per_minute and (paid := _paid_seconds(price, charge)):
        steps.append(
            f"{paid} SMS at {amount_words(price.per_minute // 60, currency)} must be paid."
        )
    return steps


def _time_steps(price: Price, seconds: int, charge: Charge, currency: str) -> list[str]:
    billed, paid = charge.billed_seconds, _paid_seconds(price, charge)
    if price.cutoff_seconds is not None and seconds > price.cutoff_seconds:
        steps = [f"{seconds} s is past the cut-off, so {billed} s are billed."]
    else:
        steps = [
            f"{seconds} s in increments of {price.first}/{price.step} are billed as {billed} s."
        ]
    if charge.units:
        units = f"{counted(charge.units, 'unit')} of {price.unit_seconds} s"
        steps.append(f"The allowance covers {billed - paid} s with {units}.")
    elif price.unit_seconds:
        steps.append("The allowance would cover this call, but none is left.")
    for name, amount, length in _paid(price, charge):
        product = amount_words(divide(amount * length, 60), currency)
        when = f" ({name})" if name else ""
        steps.append(
            f"{length} s at {amount_words(amount, currency)} a minute{when} are {product}."
        )
    return steps


def _paid(price: Price, charge: Charge) -> list[tuple[str, int, int]]:
    billed, paid = charge.billed_seconds, _paid_seconds(price, charge)
    if price.stretches:
        return list(paid_stretches(price, billed - paid, billed))
    return [("", price.per_minute, paid)] if paid else []


def _paid_seconds(price: Price, charge: Charge) -> int:
    return max(0, charge.billed_seconds - charge.units * price.unit_seconds)


def amount_words(amount: int, currency: str) -> str:
    return f"{format_money(amount, 6 if amount % TEN_THOUSANDTH else 4)} {currency}"
