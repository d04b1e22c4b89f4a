"""Redis, the record: its keys, formats and scripts."""
