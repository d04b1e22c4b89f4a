"""A silent trial on a running ward: starting and ending it, and the report and review from what the store holds."""
