"""The monthly fee: what one subscriber owes, and its part for a short period."""

from datetime import date

from rater.errors import RaterError
from rater.money import divide, parse_money
from rater.tariff import Tariff


def pro_rata(amount: int, days: int, days_in_period: int) -> int:
    if days_in_period < 1 or not 0 <= days <= days_in_period:
        raise RaterError(f"{days} days are no part of a period of {days_in_period} days")
    return divide(amount * days, days_in_period)


def monthly_fee(tariff: Tariff, day: date, contract_start: date) -> int:
    """The listed fee, with the index adjustments of the years after the contract's own.

    Before the tariff's first day there is none.
    """
    contract_year = str(max(contract_start.year, tariff.versions[0].terms.valid_from.year))
    owed = listed = 0
    for version in tariff.versions:
        clause, first_day = version.terms.index, version.terms.valid_from
        if first_day > day:
            break
        if clause and clause.adjusted_on == first_day:
            if contract_year in clause.fees:
                owed = parse_money(clause.fees[contract_year])
        elif version.monthly_fee != listed:
            owed = version.monthly_fee
        listed = version.monthly_fee
    return owed
