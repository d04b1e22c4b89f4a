"""The technical alarms beside `no_signal` and `frozen`: an open line, a delayed feed, and readings out of order."""
