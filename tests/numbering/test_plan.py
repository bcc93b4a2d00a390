import re
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rater.errors import InvalidNumber, RaterError
from rater.numbering import load_plan

PLAN = load_plan()
PLAN_TEXT = (files("rater.numbering") / "plans/at.toml").read_text("utf-8")
HIDING = ["", "#31#", "*31*", "1001", "1069", "10801", "10899", "#31#1002", "1002*31*10810"]


@pytest.mark.parametrize(
    ("dialled", "dial"),
    [
        ("015123456", "015123456"),
        ("+4315123456", "+4315123456"),
        ("004315123456", "004315123456"),
        ("5123456", "015123456"),
        ("+43 (0)1 512-34/56", "+4315123456"),
        ("(01) 512 34 56", "015123456"),
        ("(0)1 5123456", "015123456"),
        ("#31#(0)1 5123456", "#31#015123456"),
        ("0043 01 5123456", "004315123456"),
        ("#31# 1002 5123456", "#31#1002015123456"),
    ],
)
def test_every_spelling_is_one_destination(dialled, dial):
    found = PLAN.classify(dialled, area_code="01")
    assert (found.number, found.call_class, found.country) == ("+4315123456", "fixed", "AT")
    assert found.dial == dial
    assert not found.abroad


@pytest.mark.parametrize(
    ("call_class", "numbers"),
    [
        ("fixed", "0662123456 0512345678 065422345 065622345 065822345 03165112 01234112"),
        ("service", "050123 0509234 05172345 0577234 0590900 0718912345 0720234567 0828234567"),
        ("freephone", "0800234567 0804234567 116123 0080012345678"),
        ("shared_cost", "0810234567 0820234567 0821234567 +80812345678"),
        ("short_code", "120 123 130 1450 1455 1484 14844 1111 11166 111676 022361450"),
        ("premium", "0900234567 0901050123 0939234567 11880 118811 01118811 +979123456789"),
        ("satellite", "+870773111632 +881612345678 +8821612345678 +883510012345 +871234567890"),
    ],
)
def test_classes(call_class, numbers):
    assert {n: PLAN.classify(n).call_class for n in numbers.split()} == dict.fromkeys(
        numbers.split(), call_class
    )


def test_the_mobile_ranges():
    expected = {650, 651, 652, 653, 655, 657, 659, 660, 661, *range(663, 700)}
    found = {code: PLAN.classify(f"0{code}2345678") for code in range(620, 700)}
    assert {code for code in found if found[code].call_class == "mobile"} == expected
    assert {code for code in found if found[code].mobile} == expected


@pytest.mark.parametrize("hiding", HIDING)
@pytest.mark.parametrize(
    ("dialled", "call_class", "barred_range"),
    [
        ("0900234567", "premium", "+439"),
        ("+43900234567", "premium", "+439"),
        ("0043 0 900234567", "premium", "+439"),
        ("118811", "premium", "118"),
        ("+43 316 118811", "premium", "118"),
        ("+44 0 909 8790123", "premium", "+44909"),
        ("00881612345678", "satellite", "+881"),
        ("0664 2345678", "mobile", ""),
    ],
)
def test_no_prefix_hides_a_barred_number(hiding, dialled, call_class, barred_range):
    found = PLAN.classify(hiding + dialled)
    assert (found.call_class, found.number[: found.range_length]) == (call_class, barred_range)
    assert found.dial.startswith(hiding)


@pytest.mark.parametrize("code", ["112", "122", "128", "133", "140", "141", "142", "144", "147"])
@pytest.mark.parametrize("before", [*HIDING, "01", "0316", "02236", "+43662", "100100435572"])
def test_emergency_numbers(before, code):
    found = PLAN.classify(before + code, area_code="01")
    assert (found.call_class, found.number, found.dial) == ("emergency", code, before + code)


def test_the_mobile_prefix_is_dialled_but_not_rated():
    assert PLAN.classify("061 664 2345678").number == "+436642345678"
    found = PLAN.classify("061 0664 2345678")
    assert (found.number, found.dial) == ("+436642345678", "06106642345678")


def test_a_service_code_beats_a_local_number_but_no_short_code():
    codes = frozenset({"810900", "112", "118811"})
    assert PLAN.classify("810900", "01", codes).call_class == "service"
    assert PLAN.classify("810900", "01").number == "+431810900"
    assert PLAN.classify("112", "01", codes).call_class == "emergency"
    assert PLAN.classify("118811", "01", codes).call_class == "premium"


@pytest.mark.parametrize(
    ("dialled", "cause"),
    [
        ("", "no digits"),
        ("#31#", "nothing follows"),
        ("0664,1&2", "',' cannot be dialled"),
        ("０６６４２３４５６７８", "cannot be dialled"),  # noqa: RUF001
        ("112\n", "cannot be dialled"),
        ("0664+2345678", "out of place"),
        ("*21*0900234567#", "out of place"),
        ("1120", "no such short code"),
        ("1070112", "no such short code"),
        ("5123456", "needs an area code"),
        ("0664112", "too short"),
        ("0800112", "too short"),
        ("0664" + "2" * 20, "too long"),
        ("0" * 65, "longer than 64"),
        ("01 0900234567", "begins with 090"),
        ("01 1001 118811", "begins with 100"),
        ("01 1188112", "begins with 118"),
        ("+43118811", "begins with"),
        ("061 0900234567", "only a mobile number"),
        ("0999", "too short"),
        ("0860234567", "no number in AT begins with 0860"),
        ("+43 00 900234567", "no number in AT"),
        ("+44 00 9098790123", r"no number in \+44"),
        ("+999123456789", "no calling code"),
        ("00", "no calling code"),
        ("+49", "too short"),
        ("+4930" + "2" * 30, "too long"),
    ],
)
def test_an_invalid_number_gets_its_cause(dialled, cause):
    with pytest.raises(InvalidNumber, match=cause):
        PLAN.classify(dialled)


pieces = st.sampled_from(
    [*"0123456789+*# ", "00", "43", "(0)", "#31#", "1001", "061", "0664", "44"]
)


@given(st.text() | st.lists(pieces, max_size=16).map("".join), st.sampled_from(["", "01", "x"]))
def test_what_is_dialled_is_what_was_rated(text, area_code):
    try:
        found = PLAN.classify(text, area_code)
    except InvalidNumber:
        return
    assert re.fullmatch(r"[0-9+*#]+", found.dial)
    assert PLAN.classify(found.dial) == found


@pytest.mark.parametrize(
    ("prefix", "normal"),
    [
        ("0900", "+43900"),
        ("0049", "+49"),
        ("118", "118"),
        ("+43 (0)664", "+43664"),
        ("(0)664", "+43664"),
        ("0", "+43"),
    ],
)
def test_prefixes_are_normalised(prefix, normal):
    assert PLAN.normalise_prefix(prefix) == normal


@pytest.mark.parametrize("prefix", ["", "+", "00", "000", "09x0", "4.3664E+11", "+٤٩"])
def test_bad_prefixes(prefix):
    with pytest.raises(InvalidNumber):
        PLAN.normalise_prefix(prefix)


def test_area_codes():
    written = ["01", "1", "+43 316", "02236", "0662"]
    assert list(map(PLAN.check_area_code, written)) == ["01", "01", "0316", "02236", "0662"]
    for code in ("", "0", "0664", "0900", "0720", "012", "0223", "03165", "Wien"):
        with pytest.raises(InvalidNumber, match="not a geographic area code"):
            PLAN.check_area_code(code)


def test_another_plan_is_another_file(tmp_path):
    path = tmp_path / "ch.toml"
    path.write_text("""
        country = "CH"
        calling_code = "41"
        national_prefix = "0"
        international_prefix = "00"
        max_digits = 9
        emergency = ["117"]
        hiding_prefixes = ["107xx"]
        ranges = [{ class = "mobile", codes = ["7[5-9]"], min_digits = 7 }]
    """)
    plan = load_plan(str(path))
    assert plan.classify("10701 079 1234567").number == "+41791234567"
    assert plan.classify("117").call_class == "emergency"
    assert plan.classify("+436642345678").abroad


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"517"', '"512"', "512 overlaps"), ('"57x"', '"57,"', r"ranges\[2\].codes")],
)
def test_a_bad_plan_gets_its_file_and_cause(tmp_path, old, new, cause):
    (tmp_path / "bad.toml").write_text(PLAN_TEXT.replace(old, new), "utf-8")
    with pytest.raises(RaterError, match=f"bad.toml: .*{cause}"):
        load_plan(str(tmp_path / "bad.toml"))


def test_an_unknown_plan():
    with pytest.raises(RaterError, match="no numbering plan 'xx'"):
        load_plan("xx")
