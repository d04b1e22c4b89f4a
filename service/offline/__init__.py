"""The commands that work on recordings: `filter`, `evaluate` and `replay`."""
