"""The first stage, time: it turns each reading into a value and the milliseconds for which it counts.

A stamp says how long a reading counts. It does not decide whether the reading is heard. This is the only code that
reads a device's stamp, and it never tries to tell backfill from a clock that has been put back.
"""
