"""Filtering a recording without the service, into a table, a list of alarms and a plot."""
