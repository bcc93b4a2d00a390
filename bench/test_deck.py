"""The import of a large rate deck, beside one of a tenth the size."""

import os

from bench.archives import measure
from rater.tariff import Catalog

HEADER = (
    "ISO,Country,Origination Prefixes,Destination Prefixes,Description,Interval 1,Interval N,Rate,"
    "Price Per Call,Exact Match\n"
)


def write_deck(path, rows):
    """Fifty prefixes share a destination and its price, and the rows are in no order."""
    with path.open("w") as file:
        file.write(HEADER)
        for row in range(rows):
            number = row * 7919 % rows
            zone = number // 50
            file.write(
                f"DE,Germany,,49{number:07d},Zone {zone},60,1,0.{zone % 9999 + 1:04d},0,no\n"
            )


def test_import(benchmark, report, large, tmp_path):
    rows = large // 2
    (tmp_path / "empty.toml").touch()
    environ = {name: value for name, value in os.environ.items() if not name.startswith("RATER_")}
    environ |= {"RATER_CONFIG": str(tmp_path / "empty.toml"), "RATER_DATA_DIR": str(tmp_path)}
    decks = {"small": rows // 10, "big": rows}
    for name, size in decks.items():
        write_deck(tmp_path / f"{name}.csv", size)

    def import_both():
        words = ("tariff", "import", "--currency", "EUR", "--id")
        return [measure(environ, *words, name, tmp_path / f"{name}.csv") for name in decks]

    (short, _), (long, megabytes) = benchmark.pedantic(import_both)
    assert len(Catalog(tmp_path / "tariffs").get("big").versions[0].deck.entries()) == rows
    report(f"deck import time, {rows:,} rows over a tenth", long / short, at_most=12)
    report(f"import of {rows:,} rows, s / MB", f"{long:.0f} / {megabytes:.0f}")
