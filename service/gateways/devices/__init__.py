"""Devices' own alarms, such as an arrhythmia or a ventilator's disconnection, which no reading would show."""
