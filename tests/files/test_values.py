from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rater.files import Column, FileError

VIENNA = ZoneInfo("Europe/Vienna")
GETTERS = {
    "amount": lambda row: row.amount("v", signed=True),
    "rounded": lambda row: row.amount("v", rounded=True).value,
    "money": lambda row: row.money("v", "EUR"),
    "moment": lambda row: row.moment("v", VIENNA),
    **{
        name: lambda row, name=name: getattr(row, name)("v")
        for name in ("text", "whole", "day", "duration", "size", "digits", "digits_list", "yes")
    },
    "items": lambda row: row.items("v"),
}


def at(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.fixture
def read(table):
    """The first value of a column."""

    def first(getter, *values, heading="v", **options):
        cells = ('"' + value.replace('"', '""') + '"' for value in (heading, *values))
        opened = table(
            "".join(f"{cell};x{n}\n" for n, cell in enumerate(cells)), [Column("v")], **options
        )
        return GETTERS[getter](next(opened.rows()))

    return first


@pytest.mark.parametrize(
    ("getter", "expected", "texts"),
    [
        ("money", 150_000, ["0.15", "0,15", ",15", "0,150", "€0.15", "0,15 Euro", "0.1500000000"]),
        ("money", 1_234_500_000, ["1.234,5", "1,234.50", "1 234,50 €", "1'234.5", "1234,500"]),
        ("money", 5_000_000, ["5", "5,-", "€ 5,–", "+5", "5 eur"]),
        ("money", 50, ["5E-05", "5,000E-05"]),
        ("money", 1_234_567_000_000, ["1.234.567", "1,234,567"]),
        ("amount", (-1_500_000, "USD"), ["-1.5 USD", "US$ -1,50", "−USD 1.5"]),
        ("amount", (1_000_000, "$"), ["$1"]),
        ("amount", (1_000_000, "THB"), ["1 THB"]),
        ("rounded", 123_457, ["0.1234565"]),
        ("whole", 1234, ["1234", "1 234", "1234.0", "1.234E+03", "1.234,00", "'1234"]),
        ("duration", 3725, ["3725", "1:02:05", "62:05", "1h 2min 5s", "3725 Sek.", "3725,0"]),
        ("size", 1536, ["1536", "1.5KB", "1,5 kB", "1536 Bytes"]),
        ("digits", "0664", ["0664", "'0664", "\t0664", '="0664"', "(0)664", "06-64"]),
        ("digits", "+43664", ["+43 664", "+43 (0)664", "'+43/664", "+43\xa0664", "(+43) 664"]),
        ("digits_list", ["43", "+49"], ["43,+49", "43; +49;", "43|+49", "43\n+49"]),
        ("items", ["United States", "DE"], ["United States, DE"]),
        ("text", "'t Hooft", ["'t Hooft"]),
        ("yes", True, ["yes", "Ja", "WAHR", "1", "x"]),
        ("yes", False, ["No", "nein", "FALSE", "0"]),
        ("day", date(2026, 1, 30), ["30.1.26", "30. Jänner 2026", "30-Jan-26", "Jan 30, 2026"]),
        ("day", date(2026, 1, 30), ["30/01/2026", "1/30/2026", "2026/1/30", "20260130"]),
        ("day", date(2026, 2, 2), ["02/02/2026", "2026-02-02 00:00:00"]),
        (
            "moment",
            at("2026-11-30T13:05Z"),
            [
                *("2026-11-30 14:05", "2026-11-30T13:05:00Z", "2026-11-30T08:05-05:00"),
                *("30.11.2026, 14:05 Uhr", "11/30/2026 2:05 PM", "2026-11-30 13:05:00 UTC"),
                *("30.11.2026 18:35 +0530", "30. Nov. 2026 14:05:00,000 MEZ"),
            ],
        ),
        ("moment", at("2026-07-01T22:30Z"), ["2.7.2026 0:30", "2 July 2026 12:30 am"]),
        ("moment", at("2026-10-25T01:30Z"), ["2026-10-25 02:30+01:00"]),
    ],
)
def test_values(read, getter, expected, texts):
    assert {text: read(getter, text) for text in texts} == dict.fromkeys(texts, expected)


@pytest.mark.parametrize(
    ("getter", "cause", "texts"),
    [
        ("money", "--decimal", ["1.234", "1,234", "12,500 €"]),
        ("money", "not in EUR", ["$1", "1 CHF", "£0.15"]),
        ("money", "not an amount", ["free", "15 ct", "20%", "NaN", "٣", "9" * 99]),
        ("money", "out of place", ["1.2.3", "1,23.4", "12 34"]),
        ("money", "six decimals", ["0.1234567"]),
        ("money", "negative", ["-1"]),
        ("money", "limit", ["100000001"]),
        ("amount", "two currencies", ["€1 USD"]),
        ("whole", "not a whole number", ["1.5", "5 €", "²"]),
        ("whole", "damaged", ["1.57286E+06"]),
        ("whole", "at least 0", ["-1"]),
        ("size", "--decimal", ["1.500 MB", "1,500"]),
        ("duration", "whole", ["1:75", "61.5", "soon", "1:61:00"]),
        ("duration", "negative", ["-5"]),
        ("digits", "damaged", ["4.3664E+11", "4,3664E+11", "4E+11"]),
        ("digits_list", "damaged", ["4,3664E+11"]),
        ("digits_list", "'4x' is not", ["43,4x"]),
        ("digits", "not a telephone number", ["43.5", "-43", "+", "06 64x"]),
        ("yes", "yes or no", ["maybe", "-1"]),
        ("day", "time of day", ["2026-11-30 14:05"]),
        ("moment", "--date-order", ["01/02/2024", "01-02-2024 10:00"]),
        ("moment", "happens twice", ["25.10.2026 02:30"]),
        ("moment", "does not exist", ["2026-03-29 02:30"]),
        ("moment", "calendar", ["30.02.2026", "2026-11-30 25:00", "13/13/2026"]),
        ("moment", "not a date", ["46000", "14:05", "1 Foo 2026"]),
        ("moment", "1971", ["0001-01-01"]),
    ],
)
def test_refusals(read, getter, cause, texts):
    for text in texts:
        with pytest.raises(FileError, match=cause) as error:
            read(getter, text)
        assert str(error.value).startswith("f, line 2, column 'v': '")


def test_the_column_or_an_option_settles_a_doubtful_number(read):
    assert read("money", "1.234", "7", "0.5") == 1_234_000
    assert read("money", "1.234", "7", "0,5 €") == 1_234_000_000
    assert read("whole", "1,234", "1,234,567") == 1234
    assert read("money", "1,234", decimal="comma") == 1_234_000
    assert read("money", "1,234", decimal="point") == 1_234_000_000
    with pytest.raises(FileError, match="does not settle"):
        read("money", "1.234", "0.5", "0,5")


def test_the_column_or_an_option_settles_a_doubtful_time(read):
    assert read("day", "01/02/2024", "13/02/2024") == date(2024, 2, 1)
    assert read("day", "01/02/2024", "02/13/2024") == date(2024, 1, 2)
    assert read("day", "01/02/2024", date_order="mdy") == date(2024, 1, 2)
    with pytest.raises(FileError, match="does not settle"):
        read("day", "01/02/2024", "13/02/2024", "02/13/2024")
    doubled = "25.10.2026 02:30"
    assert read("moment", doubled, doubled_hour="first") == at("2026-10-25T00:30Z")
    assert read("moment", doubled, doubled_hour="second") == at("2026-10-25T01:30Z")
    assert read("moment", doubled, timezone=ZoneInfo("UTC")) == at("2026-10-25T02:30Z")


def test_a_currency_in_the_heading_counts(read):
    assert read("amount", "$1", heading="V (USD)") == (1_000_000, "USD")
    with pytest.raises(FileError, match="is in USD, not in EUR"):
        read("money", "1", heading="V in USD")
    with pytest.raises(FileError, match="is in EUR, but the heading says GBP"):
        read("amount", "1 €", heading="v £")


def test_json_numbers_are_exact_and_never_doubtful(table):
    line = '{"a":1.234,"b":1e3,"c":1796043900,"d":[43,"+49"],"e":null,"f":true}'
    [row] = table(line, [Column(key) for key in "abcdef"]).rows()
    assert (row.money("a", "EUR"), row.whole("b"), row.whole("e", 7)) == (1_234_000, 1000, 7)
    assert (row.moment("c", VIENNA), row.digits_list("d")) == (1796043900, ["43", "+49"])
    assert row.yes("f")


@given(st.integers(0, 10**14), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_amount_comes_back_exactly(read, amount, marks):
    text = f"{amount // 10**6:,}".replace(",", marks[0]) + f"{marks[1]}{amount % 10**6:06}"
    assert read("money", text) == amount


@given(st.text("0139.,:-+/ eE€'=\"TZkb", min_size=1, max_size=14))
def test_any_cell_gives_a_value_or_names_its_place(table, text):
    [row] = table('v;w\n"' + text.replace('"', '""') + '";x', [Column("v")]).rows()
    for getter in GETTERS.values():
        try:
            assert getter(row) is not None
        except FileError as error:
            assert (error.line, error.column) == (2, "v")
