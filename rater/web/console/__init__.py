"""The console's pages."""

from fastapi import APIRouter

from rater.web.console import cdrs, history, invoices, overview, subscribers, tariffs

router = APIRouter()
for part in (overview, subscribers, invoices, cdrs, tariffs, history):
    router.include_router(part.router)
