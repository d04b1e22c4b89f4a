"""How well an alarm system does: on annotated alarms, on rule-labelled recordings, and on known truth."""
