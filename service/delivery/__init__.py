"""Alarms out to people and to other systems, and the alarm for a ward where they reach nobody."""
