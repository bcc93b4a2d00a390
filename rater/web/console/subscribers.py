"""The list of subscribers, and one subscriber's page with its forms."""

import time
from collections.abc import Callable, Mapping
from typing import Any
from uuid import uuid4

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from rater.billing.invoices import issue_invoice, list_invoices
from rater.control.changes import parse_fields
from rater.control.rater import Rater
from rater.control.search import find_subscribers
from rater.control.subscribers import Change
from rater.errors import NotFound, RaterError, StoreUnavailable
from rater.money import parse_money
from rater.rating import period_at
from rater.store.filters import CdrFilter
from rater.web.context import ActingRater, PostedForm
from rater.web.failures import status_of
from rater.web.pages import render
from rater.web.words import link

router = APIRouter()

_Form = Mapping[str, str]
_LATEST = 10
_LIMITS = (
    *("spend_limit", "max_call_seconds", "area_code"),
    *("max_calls", "max_calls_per_minute", "max_spend_per_hour"),
)
_NOTICES = {
    "add": "The subscriber is added. Give its endpoint this id as the accountcode.",
    "top-up": "The credit is booked.",
    "rules": "The barring is changed.",
    "tariff": "The tariff is changed.",
    "payment": "The way of payment is changed.",
    "details": "The details are saved.",
    "invoice": "The invoice is issued.",
    "end": "The call has ended.",
}


@router.get("/subscribers")
def list_subscribers(
    request: Request, rater: ActingRater, search: str = "", after: str = "", removed: bool = False
) -> Response:
    found, cursor = find_subscribers(rater, search, after)
    values = {"subscribers": found, "search": search, "after": after, "cursor": cursor}
    notice = "The subscriber is removed. Its CDRs and invoices stay." * removed
    return render(request, "subscribers.html", notice=notice, **values)


@router.get("/add-subscriber")
def new_subscriber(request: Request, rater: ActingRater) -> Response:
    return render(request, "add_subscriber.html", typed={}, tariffs=rater.core.catalog.all()[0])


@router.post("/add-subscriber")
def add_subscriber(request: Request, rater: ActingRater, form: PostedForm) -> Response:
    typed = {name: text.strip() for name, text in form.items() if text.strip()}
    try:
        rater.accounts.add(typed.get("id", ""), Change(**_fields(typed)))
    except RaterError as error:
        values = {"typed": form, "tariffs": rater.core.catalog.all()[0], "problem": str(error)}
        return render(request, "add_subscriber.html", status_of(error), **values)
    return RedirectResponse(link(f"/subscribers/{typed['id']}", done="add"), 303)


@router.get("/subscribers/{id}")
def show_subscriber(request: Request, rater: ActingRater, id: str, done: str = "") -> Response:
    return _page(request, rater, id, 200, notice=_NOTICES.get(done, ""), typed={}, action="")


@router.post("/subscribers/{id}/{action}")
def change_subscriber(
    request: Request, rater: ActingRater, form: PostedForm, id: str, action: str
) -> Response:
    if action not in _ACTIONS:
        raise NotFound("there is no such form")
    try:
        _ACTIONS[action](rater, id, form)
    except StoreUnavailable:
        raise
    except RaterError as error:
        values = {"problem": str(error), "typed": form, "action": action}
        return _page(request, rater, id, status_of(error), **values)
    if action == "remove":
        return RedirectResponse(link("/subscribers", removed=1), 303)
    return RedirectResponse(link(f"/subscribers/{id}", done=action), 303)


def _page(request: Request, rater: Rater, id: str, status: int, **values: object) -> Response:
    subscriber = rater.subscriber(id)
    tariff = rater.core.catalog.get(subscriber.terms.tariff)
    calendar = (tariff.timezone, tariff.period_start_day)
    period = period_at(time.time(), *calendar)
    return render(
        request,
        "subscriber.html",
        status,
        subscriber=subscriber,
        tariff=tariff,
        tariffs=rater.core.catalog.all()[0],
        last_period=period_at(period.starts_at - 1, *calendar).name,
        calls=rater.calls.running(id) if subscriber.running_calls else [],
        cdrs=rater.ledger.page(CdrFilter(subscriber=id), _LATEST, newest_first=True)[0],
        invoices=list_invoices(rater, id),
        key=uuid4().hex,
        **values,
    )


def _fields(typed: _Form) -> dict[str, Any]:
    return parse_fields(typed, lambda name: name.replace("_", " "))


def _top_up(rater: Rater, id: str, form: _Form) -> None:
    """The form's key makes a double click, or sending it again, book once."""
    amount = parse_money(form.get("amount", ""), signed=True)
    rater.accounts.top_up(id, amount, form.get("key"), form.get("note", "").strip())


def _set_rules(rater: Rater, id: str, form: _Form) -> None:
    # A switch names its target itself, and the two buttons beside the field take the field's.
    allow, bar = (
        [form[verb] or form.get("target", "")] if verb in form else [] for verb in ("allow", "bar")
    )
    rater.accounts.update(id, Change(allow=allow, bar=bar, reset_rules="reset" in form))


def _set_tariff(rater: Rater, id: str, form: _Form) -> None:
    rater.accounts.update(id, Change(tariff=form.get("tariff", "")))


def _set_payment(rater: Rater, id: str, form: _Form) -> None:
    rater.accounts.update(id, Change(**_fields({"credit": form.get("credit", "").strip()})))


def _set_details(rater: Rater, id: str, form: _Form) -> None:
    typed = {name: form[name].strip() or "none" for name in _LIMITS if name in form}
    change = Change(name=form.get("name", ""), address=[form.get("address", "")], **_fields(typed))
    rater.accounts.update(id, change)


def _remove(rater: Rater, id: str, form: _Form) -> None:
    if form.get("confirmation", "").strip() != id:
        raise RaterError(f"to remove this subscriber, type its id, {id}")
    rater.accounts.remove(id)


_ACTIONS: dict[str, Callable[[Rater, str, _Form], object]] = {
    "top-up": _top_up,
    "rules": _set_rules,
    "tariff": _set_tariff,
    "payment": _set_payment,
    "details": _set_details,
    "invoice": lambda rater, id, form: issue_invoice(rater, id, form.get("period", "").strip()),
    "remove": _remove,
}
