"""A patient's pipeline with the checker beside it. Times are seconds from the start, by the server's clock."""

from dataclasses import replace

import msgpack

from alarms import Change, Confirmation, FilterChoice, Patient, Profile, Row, Site
from alarms.checker import Checker
from alarms.limits import DEFAULT_LIMITS, Limits
from alarms.profiles import DEFAULT

START = 1_772_359_200_000
# No guarantee depends on the filter, so most tests use a cheap one.
CHEAP = Profile("cheap", {"default": FilterChoice("median", {"width": 15})})
# The quiet rule of this one all but never rings, and lets go at once, which leaves everything to the guarantees.
DEAF = replace(CHEAP, name="deaf", confirmation=Confirmation(600, 0, 0, 0, 600, 0, 0, 0))
INFANT = replace(CHEAP, name="infant", limits={**DEFAULT_LIMITS, "HR": Limits(100, 180, 80, 200)})


def ms(seconds):
    return START + round(seconds * 1000)


def row_of(sample, now):
    sender = {"source": sample.source, "interval": sample.interval, "history": sample.history}
    return Row(sample.time, now, dict(sample.values), **sender)


class Bedside:
    """`log` has each event with its time. After a restore, `twin` is the patient who was never interrupted."""

    def __init__(self, profile=CHEAP):
        profiles = {each.name: each for each in (DEFAULT, CHEAP, DEAF, INFANT, profile)}
        self.site = Site(profiles=profiles, default_profile=profile.name)
        self.patient, self.twin = Patient("p1", self.site), None
        self.checker = Checker(profile.limits)
        self.now, self.log = START, []
        self._do(lambda patient: patient.tick(START))

    def wait_until(self, now):
        while (deadline := self.patient.deadline()) is not None and deadline < now:
            self.now = max(deadline, self.now)
            self._do(lambda patient: patient.tick(self.now))
            assert self.patient.deadline() != deadline, "a tick left its deadline in place"
        self.now = now

    def tick_if_due(self):
        """Not all that staff do tells the patient the time, so what is due at that very moment comes first."""
        if self.patient.deadline() == self.now:
            self._do(lambda patient: patient.tick(self.now))

    def deliver(self, samples):
        for sample in samples:
            self._do(lambda patient, sample=sample: patient.feed([row_of(sample, self.now)]), sample)

    def acknowledge(self, delay=0, by_count=True):
        """Acknowledge every alarm as it was `delay` seconds ago, naming either the soundings seen or that time."""
        then = self.now - round(delay * 1000)
        known = {event.alarm.id: event.alarm for at, event in self.log if ms(at) <= then}
        for alarm in known.values():
            if alarm.id in self.patient.board.alarms:
                when = (self.now, alarm.soundings) if by_count else (then,)
                events = self._do(lambda patient, a=alarm, w=when: patient.board.acknowledge(a.id, "nurse", *w))
                self.checker.acknowledge(alarm, self.now, events)

    def pause(self, seconds):
        self.checker.pause(seconds, self.now)
        self._do(lambda patient: patient.board.pause(seconds, self.now))

    def stand_by(self, variables=None, seconds=None):
        self.checker.stand_by(self.now, variables, seconds)
        self._do(lambda patient: patient.stand_by(self.now, variables, seconds))

    def end_standby(self):
        self.checker.end_standby(self.now)
        self._do(lambda patient: patient.end_standby(self.now))

    def set_limits(self, changes):
        try:
            self.patient.set_limits(changes)
        except ValueError:
            return
        if self.twin:
            self.twin.set_limits(changes)
        self.checker.set_limits(changes, self.now)
        self._do(lambda patient: None, limits=True)

    def set_profile(self, name):
        self.checker.set_profile(self.site.profile(name).limits, self.now)
        self._do(lambda patient: patient.set_profile(name), limits=True)

    def restore(self):
        saved = msgpack.packb(self.patient.save())
        self.twin, self.patient = self.twin or self.patient, Patient("p1", self.site)
        assert self.patient.restore(msgpack.unpackb(saved)) == []
        self._do(lambda patient: None, limits=True)

    def soundings(self, variable=..., condition=None):
        """The time and the alarm of each `raised` and `escalated` event."""
        return [
            (at, event.alarm)
            for at, event in self.log
            if event.change in (Change.RAISED, Change.ESCALATED)
            and variable in (..., event.alarm.variable)
            and condition in (None, event.alarm.condition)
        ]

    def story(self):
        """The events, a line each, for the message of a test that fails."""
        return "\n".join(
            f"{at:8.1f} {event.change} {alarm.variable} {alarm.condition} {alarm.priority} {alarm.value} {alarm.detail}"
            for at, event in self.log
            for alarm in [event.alarm]
        )

    @property
    def broken(self):
        return [replace(each, at=each.at - START) for each in self.checker.broken]

    def _do(self, action, sample=None, limits=False):
        patient = self.patient
        action(patient)
        events = patient.take_events()
        if self.twin:
            action(self.twin)
            assert events == self.twin.take_events(), f"a restore changed the events at {self.now - START} ms"
        self.checker.observe(self.now, sample, events, patient.standbys, patient.limits if limits else None)
        self.log += [((self.now - START) / 1000, event) for event in events]
        return events
