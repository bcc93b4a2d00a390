import pytest

from rater.tariff.check import check_tariff

BEFUNKT, YESSS, MAGENTA = "befunkt-unlimited", "yesss-complete-xxl", "magenta-business-voice-basic"


def found(tariff, level):
    return "\n".join(f.message for f in check_tariff(tariff) if f.level == level)


@pytest.mark.parametrize("id", [BEFUNKT, YESSS, MAGENTA])
def test_shipped_tariffs_have_no_error_and_leave_no_country_out(folder, id):
    tariff = folder.get(id)
    assert found(tariff, "error") == ""
    assert "no zone" not in found(tariff, "warning")
    assert "Romania" in found(tariff, "ruling")


def test_a_cutoff_later_than_the_law_allows(folder):
    assert "after 3600 s, but the law allows 1800 s" in found(folder.get(YESSS), "warning")
    assert "the law allows" not in found(folder.get(YESSS, legal_cutoff=True), "warning")
    assert "the law allows" not in found(folder.get(MAGENTA), "warning")


def test_a_country_in_two_zones(folder):
    folder.write(f"{BEFUNKT}.d/a.toml", 'rates.zone-3.countries = ["DE"]')
    assert "DE is in two zones, eu and zone-3" in found(folder.get(BEFUNKT), "error")


def test_a_country_in_no_zone(folder):
    folder.write(f"{MAGENTA}.d/a.toml", "rates.romania = false")
    assert "countries in no zone, so refused: RO\n" in found(folder.get(MAGENTA), "warning")
    folder.write(f"{MAGENTA}.d/b.toml", 'rates.ro = { prefixes = ["+40"], per_minute = "1" }')
    assert "no zone" not in found(folder.get(MAGENTA), "warning")


def test_a_class_with_no_price(folder):
    folder.own('rates.fixed = { classes = ["fixed"], per_minute = "1" }')
    warnings = found(folder.get(), "warning")
    assert "class mobile has no price" in warnings
    assert "class fixed" not in warnings


@pytest.mark.parametrize(
    ("id", "text", "message"),
    [
        (BEFUNKT, 'rates.0810.per_minute = "0.11"', "0.1100 a minute for +43810"),
        (MAGENTA, 'rates.0810.per_minute = "0.09"', "ceiling of 0.0833"),
        (BEFUNKT, 'rates.freephone.per_minute = "0.01"', "ceiling of 0.0000"),
        (BEFUNKT, 'rates.directory.provider_prices.118811 = "3.65"', "for 118811"),
        (BEFUNKT, 'rates.event-ceiling.provider_prices.0901201 = "2.10"', "ceiling of 2.0000"),
        (BEFUNKT, 'rates.event-00.per_call = "11"', "ceiling of 10.0000"),
        (BEFUNKT, 'rates.0820 = { prefixes = ["08"], per_minute = "1" }', "for +43820"),
    ],
)
def test_a_price_over_a_legal_ceiling(folder, id, text, message):
    folder.write(f"{id}.d/a.toml", text)
    assert message in found(folder.get(id), "error")


def test_a_fault_in_a_later_version_names_it(folder):
    later = '[[versions]]\nvalid_from = 2030-01-01\nrates.0810.per_minute = "1"'
    folder.write(f"{BEFUNKT}.d/a.toml", later)
    [error] = [f for f in check_tariff(folder.get(BEFUNKT)) if f.level == "error"]
    assert error.version.startswith("2030-01-01+")


def test_what_the_operator_has_yet_to_supply(folder):
    assert "roaming in the EU has no price" in found(folder.get(BEFUNKT), "warning")
    folder.write(f"{YESSS}.d/a.toml", 'roaming.zones.2.countries = ["CH"]\nfair_use.per_sms = "0"')
    warnings = found(folder.get(YESSS), "warning")
    assert "with no countries, so use there is held: 1 3 4 5" in warnings
    assert "fair_use lacks per_minute, per_incoming_minute, per_gb" in warnings


def test_an_sms_over_a_legal_ceiling(folder):
    folder.write(f"{YESSS}.d/a.toml", 'rates.0810.per_sms = "0.11"')
    assert "0.1100 an SMS for +43810" in found(folder.get(YESSS), "error")
