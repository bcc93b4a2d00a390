"""All that speaks to Asterisk. Nothing in this package is public Python API."""
