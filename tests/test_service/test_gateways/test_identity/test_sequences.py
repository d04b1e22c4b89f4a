"""Generated days on a ward: monitors' messages, ADT that comes early or late, and staff's actions.

The generator knows who is really in each bed, and gives each person a heart rate of their own. It assumes only what
docs/integrator/beds.md says cannot be seen: that a bed stays empty for 2 minutes between two people, that a monitor
which says nothing of its patient is not given a new one without ADT or staff saying so, and that an id is mistyped only
while its owner's monitor is sending. QUIETWARD_SEQUENCES sets how many seeds the slow test runs.
"""

import os
import random
from dataclasses import dataclass

import pytest

from service.wire import times
from tests.test_service.test_gateways.test_hl7.feeds import HR, SPO2, acknowledge, adt, obx, oru
from tests.test_service.test_gateways.test_senders import test_vscapture as vscapture

STEPS = 40
WELL, LOW, CRITICAL = 97, 86, 70
TIGHT = 93
ABOUT_IDENTITY = {"identity_clash", "limits_reset"}


@dataclass
class Person:
    id: str
    rate: int
    saturation: int = WELL
    tightened: bool = False


@dataclass
class Bed:
    """`says` is what its monitor tells of a patient: their "id", their "name", or "nothing"."""

    number: str
    says: str
    sends_blanks: bool
    person: Person | None = None
    last: Person | None = None
    mistyped: str | None = None
    linked: bool = True
    emptied_at: float = 0


class Day:
    def __init__(self, seed, ward, sender):
        self.random, self.ward, self.sender, self.clock = random.Random(seed), ward, sender, sender.clock
        kinds = ["id", "id", "name", "nothing"]
        self.beds = [Bed(str(number), self.random.choice(kinds), self.random.random() < 0.5) for number in (1, 2, 3)]
        # On every other day, the monitors that say nothing of their patient send by VSCapture.
        self.by_vscapture = {bed.number for bed in self.beds if bed.says == "nothing" and seed % 2}
        self.people, self.story, self.seen, self.labels = [], [], set(), {}
        self.began, self.ended_by_staff = self.clock.seconds, set()

    def run(self):
        messages = [self.wait, self.wait, self.worsen, self.recover, self.drop_out, self.leave, self.move]
        messages += [self.mistype, self.early_discharge, self.early_transfer, self.early_admission, self.cancel]
        staff = [self.tighten, self.tighten, self.label, self.acknowledge, self.discharge]
        for _ in range(STEPS):
            bed = self.random.choice(self.beds)
            step = self.random.choice(messages + staff) if bed.person else self.arrive
            self.story.append(f"{self.clock.seconds - self.began}: {step.__name__} in {bed}")
            step(bed)
            self.play(self.random.choice([1, 1, 4, 12]))
            self.check_limits_and_labels()
        self.check_alarms()
        self.check_readings()

    def play(self, seconds):
        for _ in range(seconds):
            self.clock.seconds += 1
            self.sender.send(*filter(None, map(self.message, self.beds)))

    def message(self, bed):
        """The HL7 message of a bed's monitor, if it has one. VSCapture is posted at once."""
        described = bed.person or bed.last
        if not (bed.linked and described and (bed.person or bed.sends_blanks)):
            return None
        values = (bed.person.rate, bed.person.saturation) if bed.person else ("", "")
        if bed.number in self.by_vscapture:
            texts = {vscapture.HR: str(values[0] or "-"), vscapture.SPO2: str(values[1] or "-")}
            export = vscapture.export(self.clock.seconds, texts, bed.number)
            self.ward.request("POST", "/vscapture", export).raise_for_status()
            return None
        patient = (bed.mistyped or described.id) if bed.says == "id" else ""
        name = f"Name{described.rate}" if bed.says == "name" else ""
        return oru(self.place(bed), patient, self.clock.seconds, [*map(obx, (HR, SPO2), values)], name)

    def place(self, bed):
        return f"{self.ward.name}^^{bed.number}"

    def tell(self, event, person, bed, prior=None):
        place = self.place(bed) if bed else f"{self.ward.name}-elsewhere^^1"
        self.story.append(f"  {event} of {person.id} at {place}")
        self.sender.send(adt(event, place, person.id, self.clock.seconds, self.place(prior) if prior else ""))

    def watching(self, bed):
        """The patient who has the bed's latest reading, if that has just come."""
        now = times.text(self.clock())
        for each in self.ward.get("/patients")["patients"] if bed.person and bed.linked else ():
            if (each["place"], each["last_sample_at"]) == (bed.number, now):
                return each
        assert not (bed.person and bed.linked), f"nobody watches bed {bed.number}"
        return None

    def let_time_pass(self, bed):
        """Until the bed has been empty for long enough. The other monitors report every 9 s meanwhile."""
        while self.clock.seconds < bed.emptied_at + 125:
            self.clock.seconds += 8
            self.play(1)

    def connect(self, person, bed, event, prior=None):
        self.let_time_pass(bed)
        told = self.random.choice(["before", "after", "never"])
        if told == "before":
            self.tell(event, person, bed, prior)
        bed.person, bed.linked = person, True
        self.play(self.random.choice([1, 6]))
        if told == "after":
            self.tell(event, person, bed, prior)

    def empty(self, bed):
        person, patient = bed.person, self.watching(bed)
        bed.person, bed.last, bed.mistyped, bed.emptied_at = None, person, None, self.clock.seconds
        for other in self.beds:
            other.mistyped = None if other.mistyped == person.id else other.mistyped
        return person, patient

    def arrive(self, bed):
        self.people.append(Person(f"{self.ward.name}p{len(self.people)}", 60 + len(self.people)))
        self.connect(self.people[-1], bed, "A01")

    def leave(self, bed):
        self.correct_ids()
        person, _ = self.empty(bed)
        self.play(self.random.choice([0, 3, 20]))
        if bed.says == "nothing" or self.random.random() < 0.7:
            self.tell("A03", person, bed)

    def move(self, bed):
        for target in [each for each in self.beds if each.person is None][:1]:
            self.correct_ids()
            self.let_time_pass(target)
            person, _ = self.empty(bed)
            if bed.says != "id" or target.says != "id":
                # Limits follow a patient only if something says that it is the same one.
                person.tightened = False
            self.play(self.random.choice([0, 5, 20]))
            self.connect(person, target, "A02", bed)
            if bed.says == "nothing":
                self.tell("A02", person, target, bed)

    def wait(self, bed):
        bed.linked = True

    def worsen(self, bed):
        bed.person.saturation = self.random.choice([LOW, CRITICAL, CRITICAL])
        self.play(11)

    def recover(self, bed):
        bed.person.saturation = WELL

    def drop_out(self, bed):
        self.correct_ids()
        bed.linked = False

    def mistype(self, bed):
        owners = [each for each in self.beds if each is not bed and each.person and each.says == "id" and each.linked]
        if bed.says == "id" and owners and not any(each.mistyped for each in self.beds):
            self.play(12)
            if self.watching(owners[0])["id"] == owners[0].person.id:
                bed.mistyped, bed.linked = owners[0].person.id, True
                self.play(4)

    def correct_ids(self):
        for bed in (each for each in self.beds if each.mistyped):
            bed.mistyped = None
            self.play(1)

    def early_discharge(self, bed):
        self.tell("A03", bed.person, bed)

    def early_transfer(self, bed):
        self.tell("A02", bed.person, None, bed)

    def early_admission(self, bed):
        other = self.random.choice(self.beds)
        if other is not bed and other.person and bed.linked and other.linked:
            self.play(1)
            self.tell("A02", bed.person, other, bed)
            self.play(self.random.choice([1, 12]))
            self.tell("A12", bed.person, bed, other)

    def cancel(self, bed):
        self.tell("A13", bed.person, bed)

    def tighten(self, bed):
        if patient := self.watching(bed):
            self.ward.request("PUT", f"/patients/{patient['id']}/limits", {"SpO2": {"low": TIGHT}}).raise_for_status()
            bed.person.tightened = True

    def label(self, bed):
        if patient := self.watching(bed):
            self.labels[bed.number] = name = f"Room {len(self.story)}"
            self.ward.request("PUT", f"/patients/{patient['id']}", {"bed": name}).raise_for_status()

    def acknowledge(self, bed):
        acknowledge(self.ward)

    def discharge(self, bed):
        """Staff discharge by mistake, while the monitor may be sending."""
        self.correct_ids()
        if patient := self.watching(bed):
            self.ended_by_staff |= {each["id"] for each in self.ward.get("/alarms", patient=patient["id"])["alarms"]}
            self.ward.request("DELETE", f"/patients/{patient['id']}").raise_for_status()

    def check_alarms(self):
        """No message ended a sounding alarm, unless that went on at the same moment under its patient's new id."""
        log = self.ward.get("/alarms/log")["alarms"]
        for alarm in log:
            sounded = alarm["priority"] != "low" and not alarm["acknowledged_by"]
            if sounded and alarm["condition"] not in ABOUT_IDENTITY and alarm["id"] not in self.ended_by_staff:
                later = (each for each in log if each is not alarm and each["raised_at"] >= alarm["raised_at"])
                goes_on = any(
                    _episode(each) == _episode(alarm) and each["patient"] != alarm["patient"] for each in later
                )
                assert goes_on or not alarm["ended_by"], f"a message ended {alarm}"
                assert alarm["shown"] or alarm["ended_by"] or alarm["priority"] == "medium", f"{alarm} is gone"

    def check_limits_and_labels(self):
        self.seen |= {each["id"] for each in self.ward.get("/patients")["patients"]}
        for bed in self.beds:
            if not (patient := self.watching(bed)):
                continue
            assert patient["bed"] == self.labels.get(bed.number, bed.number)
            if bed.person.tightened and patient["limits"]["SpO2"]["low"] != TIGHT:
                alarms = self.ward.get("/alarms", patient=patient["id"])["alarms"]
                rang = any(each["condition"] in ABOUT_IDENTITY and each["priority"] != "low" for each in alarms)
                # A move from monitor to monitor may be undecided for a few seconds.
                undecided = self.clock() - times.parse(patient["admitted_at"]) <= 6000 and bed.says == "id"
                assert rang or undecided, f"{patient['id']} lost {bed.person.id}'s limit in silence"
                bed.person.tightened = not rang

    def check_readings(self):
        self.seen |= {each["patient"] for each in self.ward.get("/audit", limit=1000)["entries"]}
        for patient in self.seen - {None}:
            answer = self.ward.request("GET", f"/patients/{patient}/history", **{"from": self.began})
            rates = set(answer.json().get("variables", {}).get("HR", {}).get("raw", ())) - {None}
            own = {each.rate for each in self.people if each.id == patient}
            assert len(rates | own) <= 1, f"{patient} has the readings of {rates}"


def _episode(alarm):
    return [alarm[name] for name in ("variable", "condition", "priority", "place", "onset_at")]


def live(seed, ward, sender):
    day = Day(seed, ward, sender)
    try:
        day.run()
    except AssertionError as error:
        actions = [(e["time"], e["action"], e["patient"], e.get("bed")) for e in ward.get("/audit")["entries"][::-1]]
        story = "\n".join([f"began at {times.text(day.began * 1000)}", *day.story, *map(str, actions)])
        raise AssertionError(f"{error}\n{story}") from error


# On day 19, staff discharge a patient too early whose monitor sends no id.
@pytest.mark.parametrize("seed", [0, 19])
def test_no_alarm_vanishes_no_readings_mix_and_no_limit_loosens_in_silence(ward, sender, seed):
    live(seed, ward, sender)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, int(os.environ.get("QUIETWARD_SEQUENCES", "12"))))
def test_the_same_on_further_days(ward, sender, seed):
    live(seed, ward, sender)
