"""Calling a bed's nurse, and then others, until somebody accepts.

`roster` and `chain` are the rules, with no I/O. `call_store` keeps their state in the store. `ward_calls` runs them
for one ward, and `site_calls` for all. The HTTP routes, in `service/web/routes/escalation`, only check and pass on.
"""
