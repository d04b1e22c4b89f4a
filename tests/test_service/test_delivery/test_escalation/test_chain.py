"""The rules of escalation, as timelines with no service."""

import random
from dataclasses import replace

import pytest

from alarms import STANDARD, Alarm, Condition, Priority, Source
from service.delivery.escalation.chain import MOST_PUSHES, REPEATS, WardState, advance
from service.delivery.escalation.push_routes import PushRoute
from service.delivery.escalation.roster import DEFAULT_SECONDS, Assignment, Recipient, Roster, Step
from service.wire.documents import alarm_document

PAGER = Step(Recipient.DESTINATION, DEFAULT_SECONDS, "pager")
NURSE, EVERYONE = Step(Recipient.NURSE, DEFAULT_SECONDS), Step(Recipient.EVERYONE, DEFAULT_SECONDS)


class Ward:
    """Ana has p1, with Ben as her backup, and Cy is on the ward too. Time is in seconds."""

    def __init__(self, *steps):
        self.roster = Roster({"p1": Assignment("p1", "Ana", "Ben", 10**12)}, steps or None)
        self.phones, self.destinations = {"Ana", "Ben", "Cy"}, {"pager"}
        self.pushes = {}
        self.now, self.alarms, self.calls, self.audit, self.pages, self.ended = 0, {}, {}, [], [], []

    def sound(self, variable="SpO2", priority="high", patient="p1", key=None, condition=Condition.LOW):
        """Raise an alarm, or have it sound again."""
        key, ms = key or variable, self.now * 1000
        count = self.alarms[key].soundings + 1 if key in self.alarms else 1
        self.alarms[key] = Alarm(
            key, patient, variable, condition, Priority(priority), Source.RAW, 1, 2, ms, ms, soundings=count
        )
        return self.after(0)

    def change(self, key="SpO2", **fields):
        self.alarms[key] = replace(self.alarms[key], **fields)
        return self.after(0)

    def acknowledge(self, key="SpO2", by="Ana"):
        return self.change(key, acknowledged_by=by, acknowledged_at=self.now * 1000)

    def decline(self, name):
        return self.after(0, (self.call.id, name))

    def after(self, seconds, decline=None):
        """Let time pass, and give whose phones ring."""
        for self.now in range(self.now + (seconds > 0), self.now + seconds + 1):  # noqa: B020
            alarms = [alarm_document(alarm) for alarm in self.alarms.values()]
            state = WardState(self.roster, alarms, self.phones, self.destinations, STANDARD, **self.pushes)
            progress = advance(self.calls, state, self.now * 1000, decline)
            again = advance(progress.calls, state, self.now * 1000)
            assert (again.calls, again.audit, again.pages) == (progress.calls, [], []), "running it twice did more"
            self.calls = progress.calls
            self.audit += [(self.now, each["action"], each.get("to", each["by"])) for each in progress.audit]
            self.pages += [(self.now, page.alarm) for page in progress.pages]
            self.ended += progress.ended
        return " ".join(sorted({name for call in self.calls.values() for name in call.ringing}))

    @property
    def call(self):
        (call,) = self.calls.values()
        return call


@pytest.mark.parametrize(("priority", "wait"), [("high", 30), ("medium", 120)])
def test_by_default_the_nurse_then_the_backup_then_everyone(priority, wait):
    ward = Ward()
    ward.sound(priority=priority)
    assert ward.after(3 * wait - 1) == "Ana Ben Cy" and not ward.call.unanswered
    assert ward.audit == [(0, "called", "Ana"), (wait, "called", "Ben"), (2 * wait, "called", "Cy")]
    assert ward.after(10 * wait) == "Ana Ben Cy" and (3 * wait, "unanswered", "escalation") in ward.audit
    assert (ward.call.rings, ward.call.next_at) == (1 + REPEATS, None)


def test_low_priority_calls_only_where_a_step_asks_for_it():
    assert Ward().sound(priority="low") == ""
    assert Ward(NURSE, Step(Recipient.PERSON, {"low": 5}, "Cy")).sound(priority="low") == "Cy"


@pytest.mark.parametrize("patient", ["p2", None])
def test_a_bed_that_nobody_has_and_the_ward_itself_call_everyone_at_once(patient):
    assert Ward().sound(patient=patient) == "Ana Ben Cy"


def test_with_no_phone_online_a_call_is_unanswered_at_once_and_rings_on_the_first_to_return():
    ward = Ward()
    ward.phones = set()
    assert ward.sound() == "" and ward.call.unanswered and ward.call.skipped == ["Ana", "Ben"]
    ward.phones = {"Cy"}
    assert ward.after(1) == "Cy"


def test_a_decline_by_one_who_was_passed_does_not_cut_the_next_one_short():
    ward = Ward()
    ward.sound()
    ward.after(30)
    assert ward.decline("Ana") == "Ben"
    assert ward.decline("Ben") == "Cy"
    assert ward.decline("Cy") == "" and ward.call.unanswered
    assert ward.after(30) == "Ana Ben Cy"


def test_sounding_again_starts_an_accepted_call_from_the_nurse():
    ward = Ward()
    ward.sound()
    ward.after(40)
    assert ward.acknowledge(by="station (Ben)") == ""
    assert (ward.ended[0].outcome, ward.ended[0].answered_by, ward.ended[0].seconds) == ("accepted", "Ben", 40)
    assert ward.sound() == "Ana" and ward.call.id != ward.ended[0].id


def test_an_alarm_that_keeps_sounding_again_still_moves_up():
    ward = Ward()
    for _ in range(6):
        ward.sound()
        ringing = ward.after(10)
    assert (ringing, ward.call.rings) == ("Ana Ben Cy", 6)


@pytest.mark.parametrize("waited", [10, 40, 300])
def test_sounding_again_calls_every_step_so_far_from_the_first_and_puts_none_off(waited):
    ward = Ward(NURSE, PAGER, EVERYONE)
    ward.sound()
    ringing, due, ward.audit = ward.after(waited), ward.call.next_at, []
    assert ward.sound() == ringing and ward.call.next_at == (due or (waited + 30) * 1000)
    assert {name for _, action, name in ward.audit if action == "called"} == set(ward.call.called)


def test_an_accepted_alarm_that_sounds_again_starts_its_blocks_call_again():
    ward = Ward()
    ward.sound("ABP_S")
    ward.acknowledge("ABP_S")
    ward.sound("ABP_M")
    assert ward.decline("Ana") == "Ben"
    assert ward.sound("ABP_S") == "Ana Ben"


def test_declining_one_condition_does_not_decline_another_of_the_block():
    ward = Ward()
    ward.sound("ABP_S", "medium", condition=Condition.SENSOR_FAULT)
    assert ward.decline("Ana") == "Ben"
    assert ward.sound("ABP_M", "medium") == "Ana Ben"


def test_a_rise_in_priority_calls_again_who_declined_and_shortens_the_wait():
    ward = Ward()
    ward.sound(priority="medium")
    assert ward.decline("Ana") == "Ben"
    assert ward.sound(priority="high") == "Ana Ben"
    assert ward.after(30) == "Ana Ben Cy"


def test_a_blocks_alarms_are_one_call():
    ward = Ward()
    for variable in ("ABP_S", "ABP_M", "NIBP_S", "NIBP_M", "SpO2"):
        ward.sound(variable)
    assert sorted((len(call.alarms), call.rings) for call in ward.calls.values()) == [(1, 1), (2, 1), (2, 1)]


def test_a_new_episode_rings_anew_under_a_high_one_that_has_ended():
    ward = Ward()
    ward.sound()
    assert ward.change(cleared_at=1) == "Ana"
    ward.sound(key="second", priority="medium")
    assert ward.call.rings == 2


def test_a_pause_ends_a_call_and_its_end_starts_one():
    ward = Ward()
    ward.sound(priority="medium")
    assert ward.change(paused_until=60_000) == "" and ward.ended[0].outcome == "paused"
    assert ward.change(paused_until=None) == "Ana"


def test_a_destination_gets_one_page_a_call_and_another_if_that_alarm_ends_first():
    ward = Ward(NURSE, PAGER, EVERYONE)
    ward.sound("ABP_M", "medium")
    ward.sound("ABP_S", "medium")
    ward.after(125)
    ward.change("ABP_M", cleared_at=1)
    assert ward.pages == [(120, "ABP_M"), (125, "ABP_S")]


def test_a_destination_that_is_down_is_paged_but_not_waited_for():
    ward = Ward(PAGER, NURSE)
    ward.destinations = set()
    assert ward.sound() == "Ana" and ward.pages == [(0, "SpO2")]


def test_a_step_that_calls_many_people_is_one_entry_in_the_audit_log():
    ward = Ward(EVERYONE)
    ward.phones = {f"Nurse {number}" for number in range(9)}
    ward.sound()
    assert ward.audit == [(0, "called", "everyone")] and set(ward.call.called) == ward.phones


@pytest.mark.parametrize(("priority", "pushed"), [("medium", ["Ana"]), ("high", ["Ana", "Cy"])])
def test_in_a_flood_of_medium_priority_only_high_priority_is_still_pushed_to_everyone(priority, pushed):
    ward = Ward(NURSE, EVERYONE)
    routes = {name: PushRoute(name, "ntfy", name, "", 0) for name in ("Ana", "Cy")}
    ward.pushes = {"push_routes": routes, "pushes_out": {"medium": MOST_PUSHES}}
    ward.sound(priority=priority)
    ward.after(120)
    assert [name for name, _, _ in ward.call.pushed] == pushed


def test_a_clock_that_is_put_back_costs_at_most_one_steps_time():
    ward = Ward()
    ward.now = 7200
    ward.sound()
    ward.now -= 3600
    assert ward.after(0) == "Ana" and ward.after(30) == "Ana Ben"


def test_a_shorter_policy_leaves_no_call_stranded():
    ward = Ward()
    ward.sound()
    ward.after(60)
    ward.roster = replace(ward.roster, policy=(Step(Recipient.PERSON, {"high": 5}, "Cy"),))
    assert ward.after(1) == "Cy"


@pytest.mark.parametrize("seed", range(15))
def test_whatever_happens_an_alarm_rings_for_somebody_or_says_that_it_does_not(seed):
    chance, ward, audible_since = random.Random(seed), Ward(), {}
    for _ in range(80):
        key, name = chance.choice(["HR", "PULSE", "SpO2"]), chance.choice(["Ana", "Ben", "Cy"])
        alarm, action = ward.alarms.get(key), chance.choice(["sound", "acknowledge", "clear", "phone", "decline"])
        if action == "sound" or alarm is None:
            ward.sound(key, "high" if alarm and alarm.priority == "high" else chance.choice(["medium", "high"]))
        elif action == "acknowledge":
            ward.acknowledge(key)
        elif action == "clear":
            ward.change(key, cleared_at=ward.now)
        elif action == "phone":
            ward.phones ^= {name}
        elif ward.calls:
            ward.after(0, (chance.choice(list(ward.calls.values())).id, name))
        audible = {key for key, alarm in ward.alarms.items() if alarm.shown and not alarm.acknowledged_by}
        audible_since = {
            key: audible_since.get(key, ward.now) for key in audible if ward.alarms[key].priority == "high"
        }
        ward.after(chance.choice([0, 1, 5, 20]))
        calls = {alarm["id"]: call for call in ward.calls.values() for alarm in call.alarms}
        assert calls.keys() == audible
        assert all(call.ringing or call.unanswered for call in calls.values())
        for key, since in audible_since.items():
            assert ward.now - since < 60 or {*calls[key].ringing, *calls[key].declined} >= ward.phones
