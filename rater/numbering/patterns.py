"""A plan's rules as regular expressions, for a dialplan that must decide without the rater.

They are POSIX and Python at once, and hold no character that Asterisk's parser would take.
"""

from collections.abc import Iterable

from rater.numbering.destination import CallClass
from rater.numbering.schema import DIGITS, PlanFile, positions

_ORDINARY = (CallClass.FREEPHONE, CallClass.FIXED, CallClass.MOBILE)


def prefix_pattern(plan: PlanFile) -> str:
    return _alternatives(plan.hiding_prefixes)


def emergency_pattern(plan: PlanFile) -> str:
    codes = [code for r in plan.ranges if r.call_class is CallClass.FIXED for code in r.codes]
    stray = f"({plan.national_prefix})?"
    area = f"(({_national_forms(plan, stray)})({_alternatives(codes)}))?" if codes else ""
    return f"^({prefix_pattern(plan)})*{area}({_alternatives(plan.emergency)})$"


def ordinary_pattern(plan: PlanFile) -> str:
    other_numbers = [*plan.emergency, *plan.never_subscriber]
    other_numbers += [code for group in plan.short_codes for code in group.codes]
    subscriber_start = "".join(sorted(set(DIGITS) - {number[0] for number in other_numbers}))
    branches, longest = [], 0
    for entry in plan.ranges:
        if entry.call_class in _ORDINARY:
            first = f"[{subscriber_start}]" if entry.call_class is CallClass.FIXED else "[0-9]"
            rest = "[0-9]" * (entry.min_digits - 1)
            branches.append(f"({_alternatives(entry.codes)}){first}{rest}")
            longest = max(longest, *(len(positions(c)) + entry.min_digits for c in entry.codes))
    optional = "[0-9]?" * (plan.max_digits - longest)
    return f"^({_national_forms(plan)})({'|'.join(branches)}){optional}$"


def _national_forms(plan: PlanFile, after_calling_code: str = "") -> str:
    international = f"([+]|{plan.international_prefix}){plan.calling_code}{after_calling_code}"
    return f"{plan.national_prefix}|{international}"


def _alternatives(codes: Iterable[str]) -> str:
    return "|".join(code.replace("x", "[0-9]").replace("*", "[*]") for code in codes)
