"""Alarms out to other systems: signed webhooks, and IHE PCD-04 over MLLP."""
