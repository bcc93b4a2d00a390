"""The `rater` command."""
