"""A country's numbering plan, which reads whatever is dialled there."""

import re
from functools import cache, cached_property
from pathlib import Path

import msgspec

from rater.errors import InvalidNumber, RaterError
from rater.numbering import patterns
from rater.numbering.destination import BARRED_UNTIL_ALLOWED, CallClass, Destination
from rater.numbering.schema import PlanFile, expand, positions
from rater.numbering.world import classify_abroad
from rater.textfile import read_toml

MAX_LENGTH = 64

_PLANS = Path(__file__).parent / "plans"
_WITHOUT_SEPARATORS = str.maketrans("", "", " -/()")
_DIALLABLE = "0123456789+*#"
_FIXED, _MOBILE = CallClass.FIXED, CallClass.MOBILE


class Plan:
    def __init__(self, rules: PlanFile) -> None:
        self.rules = rules
        self.home_country = rules.country
        self.prefix_pattern = patterns.prefix_pattern(rules)
        self._home = rules.calling_code
        self._national = rules.national_prefix
        self._international = rules.international_prefix
        self._emergency = frozenset(rules.emergency)
        self._short_codes = {code: group for group in rules.short_codes for code in group.codes}
        self._short_starts = (*self._emergency, *self._short_codes)
        self._hiding_starts = frozenset("".join(positions(p)[0] for p in rules.hiding_prefixes))
        codes = [(code, entry) for entry in rules.ranges for code in entry.codes]
        self._head_length = max(len(positions(code.rstrip("x"))) for code, _ in codes)
        # Leading digits -> class, length of the code, least length of the number.
        self._ranges: dict[str, tuple[CallClass, int, int]] = {}
        for code, entry in codes:
            length = len(positions(code))
            heads = expand(code, self._head_length)
            if not self._ranges.keys().isdisjoint(heads):
                raise RaterError(f"the code {code} overlaps an earlier one")
            found = (entry.call_class, length, length + entry.min_digits)
            self._ranges.update(dict.fromkeys(heads, found))

    @cached_property
    def emergency_pattern(self) -> str:
        return patterns.emergency_pattern(self.rules)

    @cached_property
    def ordinary_pattern(self) -> str:
        return patterns.ordinary_pattern(self.rules)

    @cached_property
    def _hiding_prefixes(self) -> re.Pattern[str]:
        return re.compile(f"(?:{self.prefix_pattern})+")

    def classify(
        self, dialled: str, area_code: str = "", service_codes: frozenset[str] = frozenset()
    ) -> Destination:
        """Raises InvalidNumber with the cause, and nothing else, whatever the text."""
        if len(dialled) > MAX_LENGTH:
            raise InvalidNumber(f"the number is longer than {MAX_LENGTH} characters")
        try:
            digits = dialled.removeprefix("+")
            if digits.isdigit() and digits.isascii() and dialled[0] not in self._hiding_starts:
                if dialled[0] == "+":
                    return self._with_calling_code(digits, "+")
                return self._read(dialled, "", area_code, service_codes)
            hiding, number = self._tidy(dialled)
            return self._read(number, hiding, area_code, service_codes)
        except InvalidNumber as error:
            raise InvalidNumber(f"{dialled!r} is not a valid number: {error}") from None

    def normalise_prefix(self, prefix: str) -> str:
        """The start of a number in the form of `Destination.number`."""
        text = prefix.strip()
        if not text.removeprefix("+").isdigit():
            text = (text[:1] + text[1:].replace("(0)", "")).translate(_WITHOUT_SEPARATORS)
        digits = text.removeprefix("+")
        if not (digits.isdigit() and digits.isascii() and len(text) <= MAX_LENGTH):
            raise InvalidNumber(f"{prefix[:40]!r} is not a prefix; write it like 0900, +49 or 118")
        if text.startswith(self._international):
            text = "+" + text[len(self._international) :]
        elif text.startswith(self._national):
            text = f"+{self._home}{text[len(self._national) :]}"
        if text[:2] in ("+", "+0"):
            raise InvalidNumber(f"the prefix {prefix!r} lacks a calling code")
        if text.startswith(f"+{self._home}{self._national}"):
            return f"+{self._home}{text[1 + len(self._home) + len(self._national) :]}"
        return text

    def check_area_code(self, area_code: str) -> str:
        """The geographic area code, with its national prefix."""
        code = area_code.translate(_WITHOUT_SEPARATORS)
        for start in (f"+{self._home}", self._international + self._home, self._national):
            code = code.removeprefix(start)
        found = self._ranges.get(code.ljust(self._head_length, "0")[: self._head_length])
        if not (code.isascii() and code.isdigit() and found and found[:2] == (_FIXED, len(code))):
            raise InvalidNumber(f"{area_code[:40]!r} is not a geographic area code")
        return self._national + code

    def starts_short_code(self, digits: str) -> bool:
        return any(c.startswith(digits) or digits.startswith(c) for c in self._short_starts)

    def _split_hiding(self, text: str) -> tuple[str, str]:
        match = self._hiding_prefixes.match(text)
        return (match[0], text[match.end() :]) if match else ("", text)

    def _tidy(self, dialled: str) -> tuple[str, str]:
        """The hiding prefixes and the number behind them, both without separators."""
        before, zero, after = dialled.partition("(0)")
        # In "(0)664 …" the zero is the national prefix itself.
        if zero and self._split_hiding(before.translate(_WITHOUT_SEPARATORS))[1]:
            dialled = before + after
        text = dialled.translate(_WITHOUT_SEPARATORS)
        if strange := text.lstrip(_DIALLABLE):
            raise InvalidNumber(f"{strange[0]!r} cannot be dialled")
        hiding, number = self._split_hiding(text)
        if number in ("", "+"):
            raise InvalidNumber("nothing follows the prefix" if text else "it has no digits")
        if not number.removeprefix("+").isdigit():
            raise InvalidNumber("it has a +, * or # out of place")
        return hiding, number

    def _read(
        self, number: str, hiding: str, area_code: str, service_codes: frozenset[str]
    ) -> Destination:
        if number[0] == "+":
            return self._with_calling_code(number[1:], hiding + "+")
        if number.startswith(self._international):
            digits = number[len(self._international) :]
            return self._with_calling_code(digits, hiding + self._international)
        if number.startswith(self._national):
            if mobile := self._behind_mobile_prefix(number, hiding):
                return mobile
            return self._at_home(number[len(self._national) :], hiding + number)
        if short := self._short_code(number, hiding + number):
            return short
        if number in service_codes:
            return Destination(CallClass.SERVICE, number, hiding + number, self.home_country)
        if any(number[0] == start[0] for start in self._short_starts):
            raise InvalidNumber("there is no such short code")
        if not area_code:
            raise InvalidNumber("a local number needs an area code, and none is set")
        full = self.check_area_code(area_code) + number
        return self._at_home(full[len(self._national) :], hiding + full)

    def _behind_mobile_prefix(self, number: str, hiding: str) -> Destination | None:
        prefix = self.rules.mobile_prefix
        if not (prefix and number.startswith(prefix)):
            return None
        rest = number[len(prefix) :]
        if not rest.startswith(self._national):
            # Area codes may begin like the prefix, so only a mobile code shows that it is one.
            found = self._ranges.get(rest[: self._head_length])
            return self._at_home(rest, hiding + number) if found and found[0] is _MOBILE else None
        destination = self._read(rest, hiding + prefix, "", frozenset())
        if destination.call_class is not _MOBILE:
            raise InvalidNumber(f"only a mobile number may follow {prefix}")
        return destination

    def _with_calling_code(self, digits: str, lead: str) -> Destination:
        if not digits.startswith(self._home):
            return classify_abroad(digits, lead)
        national = digits[len(self._home) :].removeprefix(self._national)
        return self._at_home(national, lead + self._home + national)

    def _at_home(self, national: str, dial: str) -> Destination:
        found = self._ranges.get(national[: self._head_length])
        if found is None:
            if len(national) < self._head_length:
                raise InvalidNumber("it is too short")
            start = self._national + national[: self._head_length]
            raise InvalidNumber(f"no number in {self.home_country} begins with {start}")
        call_class, code_length, least_length = found
        if call_class is _FIXED:
            subscriber = national[code_length:]
            if short := self._short_code(subscriber, dial):
                return short
            never = self.rules.never_subscriber
            if subscriber.startswith(never) or national.startswith(never):
                area = self._national + national[:code_length]
                raise InvalidNumber(f"no number in the area {area} begins with {subscriber[:3]}")
        if not least_length <= len(national) <= self.rules.max_digits:
            raise InvalidNumber(f"it is too {'short' if len(national) < least_length else 'long'}")
        return Destination(
            call_class,
            f"+{self._home}{national}",
            dial,
            self.home_country,
            "",
            call_class is _MOBILE,
            False,
            1 + len(self._home) + code_length if call_class in BARRED_UNTIL_ALLOWED else 0,
        )

    def _short_code(self, digits: str, dial: str) -> Destination | None:
        if not digits.startswith(self._short_starts):
            return None
        if digits in self._emergency:
            return Destination(CallClass.EMERGENCY, digits, dial, self.home_country)
        for code, group in self._short_codes.items():
            if digits.startswith(code) and group.digits[0] <= len(digits) <= group.digits[1]:
                length = len(code) if group.call_class in BARRED_UNTIL_ALLOWED else 0
                country = self.home_country
                return Destination(group.call_class, digits, dial, country, range_length=length)
        return None


def load_plan(name: str = "at") -> Plan:
    """A shipped plan, or the file `name` if that ends in `.toml`."""
    if name.endswith(".toml"):
        return _read_plan(Path(name).absolute())
    shipped = sorted(path.stem for path in _PLANS.iterdir())
    if name not in shipped:
        raise RaterError(
            f"there is no numbering plan {name!r}; name {', '.join(shipped)} or a .toml file"
        )
    return _read_plan(_PLANS / f"{name}.toml")


@cache
def _read_plan(path: Path) -> Plan:
    values = read_toml(path)
    try:
        return Plan(msgspec.convert(values, PlanFile))
    except (msgspec.ValidationError, RaterError) as error:
        raise RaterError(f"{path}: {str(error).replace('`$.', '`')}") from error
