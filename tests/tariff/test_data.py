"""Data at home and in the EU. Expected figures come from the sheets."""

import pytest

from rater.errors import NoPrice, RaterError
from rater.rating.usage import Usage, rate_usage
from rater.times import parse_time
from tests.support.sheet_zones import BEFUNKT, MAGENTA, YESSS

GB = 1024 * 1024  # in KB
REFILL = 3_900_000


def connect(tariff, size, roaming="", day="2026-11-10", **used):
    usage = Usage("data", parse_time(day, tariff.timezone), "", size, roaming)
    return rate_usage(tariff, usage, used)


@pytest.mark.parametrize("id", [BEFUNKT, YESSS])
def test_blocks_of_8_kb(folder, id):
    tariff = folder.get(id)
    for size, kb in ((1, 8), (8192, 8), (8193, 16)):
        rated = connect(tariff, size)
        assert (rated.billed, rated.counters, rated.cost) == (kb, {"data": kb}, 0)
    assert connect(tariff, 0).counters == {}


def test_unlimited(folder):
    assert connect(folder.get(BEFUNKT), 2**40, data=900 * GB).cost == 0


def test_a_tariff_without_data(folder):
    assert folder.get(MAGENTA).versions[0].data_allowance(0) is None
    with pytest.raises(NoPrice, match="no price for data"):
        connect(folder.get(MAGENTA), 1)


def test_each_started_gigabyte_past_20_is_a_refill(folder):
    tariff = folder.get(YESSS)
    for before, kb, refills in (
        (0, 20 * GB, 0),
        (20 * GB - 8, 8, 0),
        (20 * GB, 0, 0),
        (20 * GB, 8, 1),
        (20 * GB + 8, GB - 8, 0),
        (21 * GB, 8, 1),
        (19 * GB, 3 * GB + 8, 3),
    ):
        assert connect(tariff, kb * 1024, data=before).cost == refills * REFILL


@pytest.mark.parametrize(
    ("fee", "day", "share"),
    [
        ("9.99", "2021-12-31T23:59", 5.6),
        ("9.99", "2022-01-01", 6.7),
        (None, "2021-06-01", 7.7),
        (None, "2022-01-01", 9.2),  # 27.58 / 3.00
        (None, "2022-07-01", 11.5),  # 27.58 / 2.40
        (None, "2023-01-01", 12.8),  # 27.58 / 2.16
        (None, "2024-01-01", 14.9),  # 27.58 / 1.86
        (None, "2025-01-01", 17.7),  # 27.58 / 1.56
        (None, "2026-01-01", 20),  # 27.58 / 1.32 is more than the volume
        ("9.99", "2026-01-01", 15.2),  # 19.98 / 1.32
        ("9.99", "2027-01-01", 16.7),  # 19.98 / 1.20
    ],
)
def test_the_eu_share(folder, fee, day, share):
    if fee:
        folder.write(f"{YESSS}.d/fee.toml", f'monthly_fee = "{fee}"')
    tariff = folder.get(YESSS)
    moment = parse_time(day, tariff.timezone)
    allowance = tariff.version_at(moment).data_allowance(moment)
    assert 0 <= allowance.eu_kb - share * GB < 1
    assert (allowance.included_kb, allowance.refill_kb) == (20 * GB, GB)


def test_the_eu_counts_kilobytes_and_shares_the_refills(folder):
    tariff = folder.get(YESSS)
    assert connect(tariff, 1025, "DE").counters == {"data": 2, "eu_data": 2}
    rated = connect(tariff, 1, "de", data=20 * GB, eu_data=20 * GB)
    assert (rated.cost, rated.counters) == (REFILL, {"data": 1, "eu_data": 1})


def test_past_the_share_the_operator_must_supply_a_surcharge(folder):
    with pytest.raises(NoPrice, match=r"EU share of 7.7 GB; add \[fair_use\] per_gb"):
        connect(folder.get(YESSS), 8 * 2**30, "DE", "2021-07-01")


def test_the_surcharge_does_not_depend_on_how_use_is_split(folder):
    folder.write(f"{YESSS}.d/a.toml", 'fair_use.per_gb = "2"')
    tariff = folder.get(YESSS)
    for pieces in (1, 44):
        used, cost = {"data": 0, "eu_data": 0}, 0
        for _ in range(pieces):
            rated = connect(tariff, 22 * 2**30 // pieces, "DE", "2021-07-01", **used)
            used = {name: used[name] + rated.counters.get(name, 0) for name in used}
            cost += rated.cost
        # Two refills make the share 9.7 GB, which leaves 12.3 GB at 2.00.
        assert (cost, used["data"]) == (2 * REFILL + 24_600_000, 22 * GB)


def test_a_volume_with_no_refill(folder):
    folder.own("rates = {}\ndata.included_gb = 0.5")
    assert connect(folder.get(), 2**29).cost == 0
    with pytest.raises(NoPrice, match=r"past 512 MB; add \[data\] refill_gb"):
        connect(folder.get(), 2**29 + 1)


def test_calls_and_messages_share_the_pool(folder):
    tariff = folder.get(YESSS)
    at = parse_time("2026-11-10", tariff.timezone)
    for service, quantity in (("call", 121), ("sms", 3)):
        usage = Usage(service, at, "5123456", quantity)
        for before, units, cost in ((0, 3, 0), (1999, 1, 78_000), (2005, 0, 117_000)):
            rated = rate_usage(tariff, usage, {"units": before}, "01")
            assert (rated.units, rated.cost, rated.steps) == (units, cost, ())
    assert rate_usage(tariff, Usage("presence", at, roaming="CN"), {}).cost == 0
    assert rate_usage(tariff, Usage("incoming", at, "anonymous", 60), {}).destination is None
    for usage, cause in ((Usage("mms", at), "not a service"), (Usage("data", at, "", -1), "neg")):
        with pytest.raises(RaterError, match=cause):
            rate_usage(tariff, usage, {})
