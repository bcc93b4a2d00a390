from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal

from hypothesis import given
from hypothesis import strategies as st

from rater.billing.totals import add_up, by_vat_rate, total_of
from rater.money import CENT
from rater.store.invoices import Item, Subject


def item(call_class, cost, gross, vat_percent, prepaid):
    subject = Subject(
        kind="current", period="", service="call", vat_percent=vat_percent, call_class=call_class
    )
    moment = datetime(2025, 11, 1, tzinfo=UTC)
    return Item(id="", subject=subject, at=moment, cost=cost, gross=gross, paid=cost * prepaid)


def items(prepaid):
    costs = (st.integers(-200, 200) | st.integers(-(10**5), 10**7)).map(lambda n: n * 100)
    rates = st.sampled_from([20, 20, 20, 10, 0])
    parts = (st.sampled_from("abcdefgh"), costs, st.booleans(), rates, prepaid)
    return st.lists(st.builds(item, *parts), max_size=25)


def exact(chosen, gross):
    total = Decimal(0)
    for one in chosen:
        factor = Decimal(100 + one.subject.vat_percent) / 100
        total += one.cost if one.gross == gross else one.cost * factor ** (1 if gross else -1)
    return round(total, 9)


def cents(amount):
    return int((amount / CENT).quantize(1, ROUND_HALF_UP)) * CENT


@given(items(st.booleans()), st.booleans())
def test_lines_add_up_to_the_exact_sum_rounded_once(chosen, gross):
    lines, _ = add_up(chosen, gross)
    basis = "gross" if gross else "net"
    assert sum(getattr(line.amounts, basis) for line in lines) == cents(exact(chosen, gross))
    for line in lines:
        own = [one for one in chosen if one.subject == line.subject]
        assert abs(getattr(line.amounts, basis) - exact(own, gross)) < CENT
        assert line.amounts.net % CENT == line.amounts.vat % CENT == 0
    for rate, amounts in by_vat_rate(lines).items():
        if gross:
            assert amounts.net == cents(Decimal(amounts.gross) * 100 / (100 + rate))
        else:
            assert amounts.vat == cents(Decimal(amounts.net) * rate / 100)


@given(items(st.just(True)), st.booleans())
def test_nothing_is_due_if_credit_paid_for_all(chosen, gross):
    lines, paid = add_up(chosen, gross)
    assert paid == total_of([line.amounts for line in lines]).gross
