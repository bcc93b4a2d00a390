"""Classifying and rating. Each round takes the next of many distinct numbers."""

import random
import re
from itertools import cycle

import phonenumbers
import pytest

from rater.api import Quoter
from rater.numbering import load_plan, prepare_world
from rater.rating import longest_affordable, rate
from rater.tariff import Catalog
from tests.numbering.samples import valid_numbers

HEAD = """\
format = 1
name = "Deck"
currency = "EUR"
gross = false
vat_percent = 20
timezone = "Europe/Vienna"
valid_from = 2020-01-01
rates.rest = { classes = ["international", "premium"], per_minute = "1" }
"""


@pytest.fixture(scope="module")
def numbers(tmp_path_factory):
    prepare_world(tmp_path_factory.mktemp("cache"))
    found = list(valid_numbers(10_000, seed=3))
    random.Random(3).shuffle(found)
    return found


@pytest.fixture
def quoter(tmp_path):
    return Quoter(Catalog(tmp_path).get("magenta-business-voice-basic"))


def over(benchmark, function, inputs):
    """Times single calls, after one pass that leaves nothing to load or compile."""
    for value in inputs:
        function(value)
    endless = cycle(inputs)
    benchmark.pedantic(function, setup=lambda: ((next(endless),), {}), rounds=3 * len(inputs))


@pytest.mark.benchmark(group="quote")
def test_quote(benchmark, quoter, numbers):
    over(benchmark, quoter.quote, numbers)


@pytest.mark.benchmark(group="quote")
def test_phonenumbers_alone(benchmark, numbers, monkeypatch):
    monkeypatch.setattr(re, "_MAXCACHE", 100_000)

    def region_and_type(text):
        number = phonenumbers.parse(text)
        return phonenumbers.region_code_for_number(number), phonenumbers.number_type(number)

    over(benchmark, region_and_type, numbers)


@pytest.mark.benchmark(group="steps")
def test_classify_abroad(benchmark, numbers):
    over(benchmark, load_plan().classify, numbers)


@pytest.mark.benchmark(group="steps")
def test_classify_at_home(benchmark):
    starts = cycle(["01", "0664", "+43316", "0043676", "0800", "0900", "#31#02236"])
    over(benchmark, load_plan().classify, [f"{next(starts)}{n}" for n in range(234_567, 244_567)])


@pytest.mark.benchmark(group="steps")
def test_rate(benchmark, quoter):
    price = quoter.quote("06641234567").price
    over(benchmark, lambda seconds: rate(price, seconds), range(1, 10_001))


@pytest.mark.benchmark(group="steps")
def test_longest_affordable(benchmark, quoter):
    price = quoter.quote("06641234567").price
    over(
        benchmark, lambda money: longest_affordable(price, money, 0, 14_400), range(0, 10**7, 1000)
    )


@pytest.mark.benchmark(group="tariff size")
@pytest.mark.parametrize("size", [1000, 1_000_000])
def test_quote_by_tariff_size(benchmark, tmp_path, numbers, size):
    chance, prefixes = random.Random(size), set()
    while len(prefixes) < size:
        start = chance.choice(numbers)[: chance.randint(4, 7)]
        prefixes.add(start + "".join(chance.choices("0123456789", k=chance.randint(0, 4))))
    ordered = sorted(prefixes)
    rates = [
        f'rates.r{n} = {{ per_minute = "0.{n:03d}", prefixes = {ordered[n::500]} }}\n'
        for n in range(500)
    ]
    (tmp_path / "deck.toml").write_text(HEAD + "".join(rates))
    over(benchmark, Quoter(Catalog(tmp_path).get("deck")).quote, numbers)
