"""Pricing a large Master.csv, beside one of a tenth the size."""

import os
from datetime import datetime, timedelta

from bench.archives import SUBSCRIBERS, measure
from tests.support.master_files import YESSS, call, incoming, internal, line


def write_calls(path, count):
    """A year of rows, six in ten of them answered calls to different outside numbers."""
    start = datetime.fromisoformat("2025-01-01")
    with path.open("w", encoding="utf-8") as file:
        for number in range(count):
            at = str(start + timedelta(seconds=365 * 86400 * number // count))
            own = {"at": at, "billsec": 1 + number % 600, "account": f"s{number % SUBSCRIBERS}"}
            if (kind := number % 10) < 7:
                dst = ("0664", "015", "004930")[number % 3] + str(2_000_000 + number)
                row = call(dst, disposition="ANSWERED" if kind else "BUSY", **own)
            else:
                row = internal(**own) if kind == 7 else incoming(**own)
            file.write(line(row))
    return path


def test_rate(benchmark, report, tmp_path, large):
    (tmp_path / "empty.toml").touch()
    own = {"RATER_CONFIG": str(tmp_path / "empty.toml"), "RATER_DATA_DIR": str(tmp_path)}
    files = [write_calls(tmp_path / f"{count}.csv", count) for count in (large // 10, large)]

    def rate():
        words = ("cdr", "rate", "--tariff", YESSS, "--json")
        return [measure(os.environ | own, *words, file) for file in files]

    (short, little), (long, much) = benchmark.pedantic(rate)
    report(f"cdr rate time, {large:,} rows over a tenth", long / short, at_most=12)
    report(f"cdr rate memory, {large:,} rows over a tenth", much / little, at_most=1.2)
    report(f"cdr rate of {large:,} rows, s / MB", f"{long:.0f} / {much:.0f}")
