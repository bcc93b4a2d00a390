"""Redis for live state, SQL for the archive."""
