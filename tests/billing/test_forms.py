import csv
import io
import json
import subprocess
import sys

import pytest
from msgspec.structs import replace

from rater.billing.fees import add_fee
from rater.billing.forms import MEDIA_TYPES, render
from rater.billing.invoices import list_invoices, make_invoice
from tests.billing.invoicing import LONG_AGO, at, pdf_pages, use
from tests.support.raters import BEFUNKT, MAGENTA, YESSS, eur

ISSUER = """
[invoice]
name = "Beispiel Telekom GmbH"
address = ["Musterweg 1", "1010 Wien"]
vat_id = "ATU00000000"
iban = "AT00 0000 0000 0000 0000"
payment_days = 10
"""
NOVEMBER = ("--period", "2025-11")


@pytest.fixture
def invoice(rater):
    rater.add_subscriber("anna", tariff=BEFUNKT, since=LONG_AGO)
    use(rater, "call", "2025-11-03T14:05", 61)
    return make_invoice(rater, "anna", "2025-11")


def text_of(content, form):
    return " ".join(pdf_pages(content)) if form == "pdf" else content.decode()


def test_numbers_are_masked_in_every_form_unless_asked_for(invoice):
    for form in MEDIA_TYPES:
        masked = text_of(render(invoice, form), form)
        assert "+4366412xxxxx" in masked and "34567" not in masked
        assert "+436641234567" in text_of(render(invoice, form, full_numbers=True), form)


def test_the_german_pdf_has_all_that_a_customer_needs(rater, run, tmp_path, monkeypatch):
    (tmp_path / "issuer.toml").write_text(ISSUER)
    monkeypatch.setenv("RATER_CONFIG", str(tmp_path / "issuer.toml"))
    address = ("--address", "Hauptplatz 2", "--address", "8010 Graz")
    run("subscriber", "add", "anna", "--tariff", BEFUNKT, "--since", "2025-01-01", *address)
    rater.set_subscriber("anna", name="Anna Muster", credit=eur("2000"), allow=["satellite"])
    use(rater, "call", "2025-11-03T14:05", 12000, "+881612345678")  # 200 × 6
    add_fee(rater, "anna", "sim-unlock", at("2025-11-04"))
    run("invoice", "anna", *NOVEMBER, "--pdf", tmp_path / "a.pdf", "--language", "de")

    first, second = pdf_pages((tmp_path / "a.pdf").read_bytes())
    for words in (
        *("Rechnung Nr. 1", "Beispiel Telekom GmbH", "UID ATU00000000", "IBAN AT00 0000"),
        *("Anna Muster", "Hauptplatz 2", "8010 Graz", "26.10.2025 – 25.11.2025", "Seite 1 von 2"),
        *("SIM entsperren", "Nettobetrag 1.026,66", "20 % USt. von 1.026,66 205,33"),
        *("Rechnungsbetrag EUR 1.231,99", "bezahlt -1.200,00", "Bitte zahlen Sie 31,99 EUR"),
    ):
        assert words in first
    assert "03.11.2025 14:05:00 Anruf, Satellit" in second and "1.200,0000" in second


def test_names_stay_text_in_the_pdf(invoice):
    address = ("Łukasz Đorđević Şahin", "Иван Ωμέγα Nguyễn", "&amp; <img src='x'/>", "王")
    [first, _] = pdf_pages(render(replace(invoice, name="<b>A & B", address=address), "pdf"))
    for words in ("<b>A & B", *address[:3], "[U+738B]"):
        assert words in first


def test_long_lists_and_names_fit_numbered_pages(invoice):
    long = replace(
        invoice,
        name="W" * 200,
        address=("Wort " * 40,) * 5,
        issuer=replace(invoice.issuer, name="W" * 100, address=("W" * 100,) * 4, iban="W" * 100),
        lines=invoice.lines * 40,
        items=invoice.items * 120,
    )
    pages = pdf_pages(render(long, "pdf"))
    assert all(f"Page {n} of {len(pages)}" in page for n, page in enumerate(pages, 1))
    listed = [page.count("+4366412xxxxx") for page in pages if "Itemised list Time" in page]
    assert listed == [54, 54, 12]


def test_no_csv_cell_runs_as_a_formula(invoice):
    fee = invoice.lines[0]
    named = [replace(fee.subject, name=name, days=None) for name in ("=1+1", " @x", "-2", "\t=1")]
    changed = tuple(replace(fee, subject=subject) for subject in named)
    content = render(replace(invoice, subscriber="+43", lines=changed), "csv").decode()
    rows = list(csv.DictReader(io.StringIO(content)))
    assert [row["description"] for row in rows[:4]] == ["'=1+1", "' @x", "'-2", "?=1"]
    assert (rows[-1]["subscriber"], rows[-1]["number"]) == ("'+43", "'+4366412xxxxx")


def test_the_command_prints_each_form(invoice, run):
    assert "Total EUR 23.29" in " ".join(run("invoice", "anna", *NOVEMBER).split())
    rows = csv.DictReader(io.StringIO(run("invoice", "anna", *NOVEMBER, "--csv")))
    assert [(row["row"], row["gross"]) for row in rows if row["row"] != "item"] == [
        *(("line", "22.99"), ("line", "0.30")),
        *(("total", "23.29"), ("paid", "0.00"), ("due", "23.29")),
    ]
    assert "+436641234567" in run("invoice", "anna", *NOVEMBER, "--json", "--full-numbers")
    assert "Draft invoice" in run("invoice", "anna", "--period", "2025-12", "--preview")
    assert json.loads(run("invoice", "anna", "--list", "--json"))["number"] == 1


def test_a_run_goes_on_after_a_failure(rater, run, tmp_path):
    for subscriber, tariff in (("anna", BEFUNKT), ("bert", YESSS), ("cleo", MAGENTA)):
        rater.add_subscriber(subscriber, tariff=tariff, since=LONG_AGO)
    rater.accounts.remove("cleo")
    rater.add_subscriber("new", tariff=BEFUNKT)
    rater.settings.tariff_path.mkdir(parents=True)
    (broken := rater.settings.tariff_path / f"{YESSS}.toml").write_text("broken")
    command = ("invoice", "--all", *NOVEMBER, "--folder", tmp_path / "out")
    assert f"rater: bert: {broken}" in run(*command, status=1)
    broken.unlink()
    run(*command, "--csv")
    assert sorted(path.name.removeprefix("2025-11-") for path in (tmp_path / "out").iterdir()) == [
        *("anna-1.csv", "anna-1.pdf", "bert-3.csv", "cleo-2.csv", "cleo-2.pdf")
    ]


def test_bad_input_is_refused_and_issues_nothing(rater, run, tmp_path):
    rater.add_subscriber("anna", tariff=BEFUNKT, since=LONG_AGO)
    for words, message in (
        (("anna",), "give --period"),
        (NOVEMBER, "either a subscriber's id or --all"),
        (("anna", "--period", "2025-13"), "not a period"),
        (("bert", *NOVEMBER), "no subscriber bert"),
        (("anna", *NOVEMBER, "--json", "--csv"), "only one of"),
        (("anna", *NOVEMBER, "--pdf", tmp_path / "no/a.pdf"), "cannot write"),
        (("anna", *NOVEMBER, "--folder", tmp_path / "empty.toml"), "cannot write"),
        (("--all", *NOVEMBER, "--pdf", tmp_path / "a.pdf"), "for one invoice"),
        (("--all", *NOVEMBER, "--csv"), "needs --folder"),
    ):
        assert message in run("invoice", *words, status=1)
    assert list_invoices(rater, "anna") == []


def test_an_address_is_kept_cleared_and_bounded(rater, run):
    run("subscriber", "add", "anna", "--tariff", BEFUNKT, "--address", "Weg 1\n1010 Wien")
    assert "Weg 1, 1010 Wien" in run("subscriber", "set", "anna", "--name", "Anna")
    for bad in ("a\n" * 6, "a" * 201, "\x1b[1m"):
        assert "an address has" in run("subscriber", "set", "anna", "--address", bad, status=1)
    run("subscriber", "set", "anna", "--address", "none")
    assert rater.subscriber("anna").profile.address == ()


def test_reportlab_is_imported_only_for_a_pdf():
    code = "import sys, rater.cli.main, rater.billing.forms; print('reportlab' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
