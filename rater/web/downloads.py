"""Answers that are files."""

from starlette.responses import Response

from rater.billing import forms
from rater.billing.words import Language
from rater.store.invoices import Invoice


def saved_as(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def invoice_file(
    invoice: Invoice, form: forms.Form, language: Language = "en", full_numbers: bool = False
) -> Response:
    headers = saved_as(forms.file_name(invoice, form)) if form in ("csv", "pdf") else {}
    content = forms.render(invoice, form, language, full_numbers)
    return Response(content, headers=headers, media_type=forms.MEDIA_TYPES[form])
