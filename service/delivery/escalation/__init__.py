"""Calling a bed's nurse, and then others, until somebody accepts.

`roster` and `chain` are the rules, with no I/O. `ledger` keeps their state in the store, and `switchboard` runs them.
"""
