"""A patient driven second by second, with the server's clock in step."""

import numpy as np

from alarms import Patient, Row

START = 1_772_359_200_000
HEALTHY = {"HR": 72, "PULSE": 72, "SpO2": 97, "ABP_S": 120, "ABP_M": 85, "ABP_D": 65}
ABSENT = object()
# A line whose values change, as they do while the heart beats.
BEATING = {"ABP_D": lambda t: 65 + t % 2}


def pressure(systolic):
    return {"ABP_S": systolic, "ABP_M": round(systolic * 0.72), "ABP_D": round(systolic * 0.55)}


class Timeline:
    def __init__(self, profile=None, site=None, every=1.0, base=HEALTHY, noise=0.0):
        self.patient = Patient("p1", site, profile)
        self.every, self.base, self.noise = every, base, noise
        self.random = np.random.default_rng(1)
        self.now = self.origin = START
        self.rows, self.events = [], []

    def mark(self):
        """Count seconds from here."""
        self.origin = self.now
        return self

    def send(self, values, time=None, **fields):
        row = Row(self.now if time is None else time, self.now, values, **fields)
        self.patient.feed([row])
        self.rows.append(row)
        self.events += self.patient.take_events()
        return row

    def play(self, seconds, **changes):
        """Send the base values with these changes: numbers, None, ABSENT, or functions of the seconds played."""
        for step in range(round(seconds / self.every)):
            values = {}
            for name, value in {**self.base, **changes}.items():
                value = value(step * self.every) if callable(value) else value
                if value is not ABSENT:
                    values[name] = value and float(round(value + self.random.normal(0, self.noise)))
            # A living patient is never quite still.
            if "ABP_D" in values and "ABP_D" not in changes:
                values["ABP_D"] += self.now // 60_000 % 2
            self.send(values)
            self.wait(self.every)
        return self

    def wait(self, seconds):
        end = self.now + round(seconds * 1000)
        while (deadline := self.patient.deadline()) is not None and deadline < end:
            self.patient.tick(max(deadline, self.now))
            assert self.patient.deadline() != deadline
        self.now = end
        self.events += self.patient.take_events()
        return self

    def alarms(self, *conditions):
        """Each alarm in its final state."""
        final = {event.alarm.id: event.alarm for event in self.events}
        return [alarm for alarm in final.values() if not conditions or alarm.condition in conditions]

    def kinds(self):
        return [(alarm.variable, alarm.condition, alarm.priority) for alarm in self.alarms()]

    def changes(self):
        return [event.change for event in self.events]

    def seconds(self, time):
        return (time - self.origin) / 1000


def settled(**options):
    """A healthy patient whose filters have warmed up."""
    return Timeline(**options).play(120).mark()
