"""Benchmarks state ratios. The two sides of one take turns, so that both meet the same noise."""

import time

import pytest

from agi.lab.traffic import percentile
from bench.archives import fill_archive
from bench.rigs import Rig
from rater.cli.output import print_table

_rows = []
SAMPLES = {}


def pytest_addoption(parser):
    parser.addoption("--plot", metavar="SVG", help="Draw the latencies into this file.")
    parser.addoption("--large", type=int, default=1_000_000, help="The size of the large cases.")


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.timeout(1800))


@pytest.fixture(scope="session")
def large(request):
    return request.config.getoption("--large")


@pytest.fixture(scope="session")
def archives(large):
    with Rig(0) as small, Rig(0) as big:
        fill_archive(small.rater, large // 10)
        fill_archive(big.rater, large)
        yield {"small": small, "big": big}


@pytest.fixture
def report():
    """Adds a line to the table at the end. A missed target is shown, and fails nothing."""

    def add(what, figure, *, at_most=None, at_least=None):
        target, met = "", ""
        if at_most or at_least:
            target = f"≤ {at_most}" if at_most else f"≥ {at_least}"
            met = "met" if (at_least or 0) <= figure <= (at_most or figure) else "MISSED"
        _rows.append([what, f"{figure:.2f}" if isinstance(figure, float) else figure, target, met])

    return add


class Timer:
    """Seconds of each call, by name."""

    def __init__(self):
        self.samples = {}

    def __call__(self, name, function, *arguments):
        start = time.perf_counter()
        result = function(*arguments)
        self.samples.setdefault(name, []).append(time.perf_counter() - start)
        return result

    def at(self, name, share=0.5):
        return percentile(sorted(self.samples[name]), share)

    def ratio(self, name, baseline):
        return self.at(name) / self.at(baseline)

    def spread(self, name):
        return " / ".join(f"{self.at(name, share) * 1e6:,.0f}" for share in (0.5, 0.99, 0.999))

    def plot(self, *names):
        SAMPLES.update({name: self.samples[name] for name in names})


@pytest.fixture
def timer():
    return Timer()


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    if _rows:
        terminalreporter.section("figures")
        print_table(["what", ">figure", "target", ""], _rows)
    if path := config.getoption("--plot"):
        from bench.plot import draw

        draw(SAMPLES, path)
