"""Seeded valid numbers from all countries, for tests and benchmarks."""

import random
from functools import cache
from re import _parser

import phonenumbers

_TYPES = (
    *("fixed_line", "mobile") * 4,
    *("premium_rate", "toll_free", "shared_cost", "voip", "personal_number", "pager", "uan"),
    "voicemail",
)
_parse = cache(_parser.parse)


def valid_numbers(count, seed):
    """Distinct foreign numbers as E.164 text, each with its parsed form."""
    chance = random.Random(seed)
    patterns = [
        (metadata.country_code, pattern)
        for region in sorted(phonenumbers.SUPPORTED_REGIONS - {"AT"})
        for metadata in [phonenumbers.PhoneMetadata.metadata_for_region(region)]
        for name in _TYPES
        if (pattern := getattr(getattr(metadata, name), "national_number_pattern", None))
    ]
    found = {}
    while len(found) < count:
        code, pattern = chance.choice(patterns)
        # In runs, or phonenumbers would spend its time compiling patterns again.
        for _ in range(max(1, count // 5000)):
            national = _example(_parse(pattern), chance)
            zeros = len(national) - len(national.lstrip("0"))
            number = phonenumbers.PhoneNumber(
                code, int(national), italian_leading_zero=zeros > 0, number_of_leading_zeros=zeros
            )
            if phonenumbers.is_valid_number(number):
                found[f"+{code}{national}"] = number
    return dict(list(found.items())[:count])


def _example(nodes, chance):
    """A random match, made with Python's parser so that it shares no mistake with ours."""
    text = ""
    for operation, value in nodes:
        match operation.name:
            case "LITERAL":
                text += chr(value)
            case "RANGE":
                text += chr(chance.randint(*value))
            case "CATEGORY":
                text += chance.choice("0123456789")
            case "IN":
                text += _example([chance.choice(value)], chance)
            case "BRANCH":
                text += _example(chance.choice(value[1]), chance)
            case "SUBPATTERN":
                text += _example(value[3], chance)
            case "MAX_REPEAT":
                for _ in range(chance.randint(value[0], value[1])):
                    text += _example(value[2], chance)
    return text
