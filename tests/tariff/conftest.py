import pytest

from rater.api import Quoter
from rater.tariff import Catalog

HEAD = """\
format = 1
name = "Own"
currency = "EUR"
gross = true
vat_percent = 20
timezone = "Europe/Vienna"
valid_from = 2020-01-01
"""


class Folder:
    """An operator's tariff folder."""

    def __init__(self, path):
        self.path = path

    def write(self, name, text):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_text(text, "utf-8")

    def own(self, body):
        self.write("own.toml", HEAD + body)

    def get(self, id="own", **options):
        return Catalog(self.path, **options).get(id)

    def quote(self, id, number, seconds=60, at="2026-06-01", **options):
        return Quoter(self.get(id)).quote(number, seconds, at=at, **options)


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path / "tariffs")
