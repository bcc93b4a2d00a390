"""The index clause of BE.funkt, on a fee of 22.99. The index figures are made up."""

from datetime import date

import pytest

from rater.billing.indexing import parse_figures, parse_percent, plan_adjustment, write_adjustment
from rater.errors import RaterError
from rater.money import format_money
from rater.rating.fees import monthly_fee
from rater.tariff import Catalog
from tests.support.sheet_zones import BEFUNKT, YESSS


def adjust(folder, figures, on=None, at_most=None, id=BEFUNKT):
    """Returns the new fee of each year's contracts, from 2024."""
    adjustment = plan_adjustment(
        folder.get(id),
        parse_figures(figures.split()),
        on and date.fromisoformat(on),
        at_most and parse_percent(at_most),
    )
    if adjustment.changes_a_fee:
        write_adjustment(Catalog(folder.path), id, adjustment)
    return [format_money(group.new_fee, 2) for group in adjustment.contracts]


def owed(folder, day, contract):
    day, contract = date.fromisoformat(day), date.fromisoformat(contract)
    return format_money(monthly_fee(folder.get(BEFUNKT), day, contract), 2)


@pytest.mark.parametrize(
    ("figures", "fees"),
    [
        ("2023=100 2024=101", ["22.99"]),
        ("2023=100 2024=99", ["22.99"]),
        ("2023=100 2024=101,1", ["23.24"]),
        ("2023=100 2024=98", ["22.53"]),
        # Carried: 1.6 % for the older contracts, but 0.79 % for those of 2025.
        ("2023=100 2024=100.8 2025=101.6", ["23.36", "22.99"]),
        ("2023=100 2024=100.9 2025=99.5", ["22.99", "22.67"]),
        # An unused 2 % leaves 3 % of a fall of 5 %, and an unused 6 % none.
        ("2023=100 2024=102 2025=96.9", ["22.30", "21.84"]),
        ("2023=100 2024=106 2025=100.7", ["22.99", "21.84"]),
        # An unused increase is not made up for, and offsets nothing after a year.
        ("2023=100 2024=110 2025=112.2", ["23.45", "23.45"]),
        ("2023=100 2024=110 2025=110 2026=107.8", ["22.53", "22.53", "22.53"]),
        ("2024=100 2025=103", ["23.68", "23.68"]),
    ],
)
def test_the_clause(folder, figures, fees):
    assert adjust(folder, figures) == fees


def test_years_build_on_each_other_and_spare_a_contracts_first_year(folder):
    adjust(folder, "2023=100 2024=110", on="2025-06-01")
    assert adjust(folder, "2025=104.5") == ["24.03", "21.84"]  # 25.29 and 22.99, less 5 %
    days = ("2025-05-31", "2025-06-01", "2026-03-31", "2026-04-01", "2033-01-01")
    for contract, fees in (
        ("2024-12-31", "22.99 25.29 25.29 24.03 24.03"),
        ("2020-01-01", "22.99 25.29 25.29 24.03 24.03"),
        ("2025-01-01", "22.99 22.99 22.99 21.84 21.84"),
        ("2026-01-01", "22.99 22.99 22.99 22.99 22.99"),
    ):
        assert [owed(folder, day, contract) for day in days] == fees.split()


def test_the_rest_of_a_partly_used_increase_offsets_a_reduction(folder):
    assert adjust(folder, "2023=100 2024=105", at_most="2%") == ["23.45"]
    assert adjust(folder, "2025=100.8")[0] == "23.22"  # 4 % less the unused 3 %


@pytest.mark.parametrize(
    ("figures", "options", "cause"),
    [
        ("2023=100 2024=105", {"on": "2025-03-31"}, "from 2025-04-01"),
        ("2023=100 2024=95", {"on": "2025-04-02"}, "always takes effect on 2025-04-01"),
        ("2022=100 2023=105", {}, "began in 2024"),
        ("2024=100", {}, "figure of 2023"),
        ("2023=100 2025=105 2026=110", {}, "figure of 2024"),
        ("2023=100 2024=95 2025=99", {}, "reduction was due on 2025-04-01"),
        ("", {}, "give the yearly index figures"),
        ("2023=0", {}, "not a year's index figure"),
        ("120.3", {}, "not a year's index figure"),
        ("2023=1 2023=2", {}, "two figures"),
        ("2023=100 2024=105", {"at_most": "lots"}, "not a percentage"),
        ("2023=100 2024=105", {"id": YESSS}, "no index clause"),
    ],
)
def test_refusals_write_nothing(folder, figures, options, cause):
    with pytest.raises(RaterError, match=cause):
        adjust(folder, figures, **options)
    assert not folder.path.exists()


def test_an_adjustment_is_made_once(folder):
    adjust(folder, "2023=100 2024=105")
    with pytest.raises(RaterError, match="for 2025 already"):
        adjust(folder, "2023=100 2024=105", on="2025-09-01")
    with pytest.raises(RaterError, match="rests on 2024=105"):
        adjust(folder, "2024=106 2025=110")
