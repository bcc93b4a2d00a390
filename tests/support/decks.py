"""Imports decks through the command, and asks the result for prices."""

import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from rater.tariff import Catalog
from rater.tariff.deck import exact_amount

HEAD = "Prefix,Rate EUR\n"
DATED = "Prefix,Rate EUR,Effective Date\n"
BERLIN, MUNICH, ZURICH = "+4930123456", "+4989123456", "+41441234567"


def in_days(days):
    return str(datetime.now(ZoneInfo("Europe/Vienna")).date() + timedelta(days))


class Decks:
    def __init__(self, run, settings, tmp_path):
        self.run, self.folder, self.file = run, settings.tariff_path, tmp_path / "deck.csv"

    def text(self, content, *words, id="c", status=0):
        self.file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return self.run("tariff", "import", self.file, "--id", id, *words, status=status)

    def add(self, content, *words, id="c"):
        return json.loads(self.text(content, "--json", *words, id=id))

    def refused(self, content, *words, id="c"):
        before = self.files()
        message = self.text(content, *words, id=id, status=1)
        assert self.files() == before
        return message

    def files(self):
        paths = (path for path in self.folder.rglob("*") if path.is_file())
        return {str(path.relative_to(self.folder)): path.read_bytes() for path in paths}

    def price(self, number, day=None, id="c"):
        tariff = Catalog(self.folder).get(id)
        moment = datetime.fromisoformat(day or in_days(0)).replace(tzinfo=tariff.timezone)
        version = tariff.version_at(moment.timestamp())
        return version.price_for(version.classify(number))

    def minute(self, number, day=None, id="c"):
        return exact_amount(self.price(number, day, id).per_minute)
