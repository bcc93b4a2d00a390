"""What is worked out from the ledger afterwards: fees, invoices, re-rating and fair use."""
