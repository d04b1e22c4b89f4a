"""The time rules: the order of each source's readings, and what is done about a clock that is wrong."""
