"""Escalation through the service: real sockets and a real store, with a fake clock."""

import contextlib

import pytest

from tests.services import ThreadService, eventually
from tests.test_service.test_delivery.phones import Phone, assign, recover, ring, set_policy, trail
from tests.test_service.test_delivery.receivers import WebhookReceiver


@pytest.fixture
def team(ward):
    """Ana, who has bed p1, Ben, who is her backup, and Cy."""
    assign(ward, "p1")
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(Phone(ward, name)) for name in ("Ana", "Ben", "Cy")]


def wait(ward, seconds):
    """Let time pass with the patient's SpO2 still low, and give their calls."""
    ward.play(seconds, SpO2=70)
    return [call for call in ward.get("/calls")["calls"] if call["patient"] == "p1"]


def test_with_nothing_set_up_there_are_no_calls(ward):
    with Phone(ward) as station:
        ring(ward, "p1")
        assert ward.alarms() and ward.get("/calls") == {"calls": []} and not station.calls()
    assert ward.get("/audit")["entries"] == [] and ward.get("/escalation")["default"]


def test_an_unanswered_alarm_moves_up_and_the_report_says_who_answered(ward, team):
    ana, ben, cy = team
    ring(ward, "p1")
    (call,) = eventually(ana.calls)
    assert (call["priority"], call["to"], call["ringing"]) == ("high", "nurse", ["Ana"]) and "SpO2 low" in call["text"]
    assert wait(ward, 29)[0]["ringing"] == ["Ana"]
    assert wait(ward, 1)[0]["ringing"] == ["Ana", "Ben"]
    wait(ward, 30)
    (call,) = eventually(cy.calls)
    ward.service.clock.seconds += 2
    assert cy.answer(call, "accept").status_code == 200
    eventually(lambda: ana.ended and not (ana.calls() or ben.calls()))
    assert [alarm["acknowledged_by"] for alarm in ward.alarms()] == ["Cy"]
    assert trail(ward) == [("called", "Ana"), ("called", "Ben"), ("called", "Cy"), ("accepted", "Cy")]
    assert ana.answer(call, "accept").status_code == 404
    assert ward.get("/calls/log")["calls"] == ana.ended
    report = ward.get("/calls/report")
    assert [report["total"][key] for key in ("calls", "accepted", "escalated", "median_seconds")] == [1, 1, 1, 62]
    people = [(each["name"], each["called"], each["accepted"], each["median_seconds"]) for each in report["people"]]
    assert people == [("Ana", 1, 0, None), ("Ben", 1, 0, None), ("Cy", 1, 1, 62)]


def test_a_decline_moves_on_at_once_and_a_phone_that_drops_off_is_skipped(ward, team):
    ana, ben, cy = team
    ring(ward, "p1")
    (call,) = eventually(ana.calls)
    assert cy.answer(call, "decline").status_code == 409
    assert ana.answer(call, "decline").json()["ringing"] == ["Ben"]
    ben.socket.close()
    (call,) = eventually(cy.calls)
    assert (call["declined"], call["skipped"], cy.online()["Ben"]) == (["Ana"], ["Ben"], False)
    assert cy.answer(call, "decline").json()["unanswered"]


def test_a_phone_that_cannot_sound_says_so_and_is_called_when_it_can(ward, team):
    ana, ben, _ = team
    ana.locked = True
    ana.socket.send("not JSON")
    ana.say("away")
    eventually(lambda: not ben.online()["Ana"])
    ring(ward, "p1")
    assert eventually(ben.calls)[0]["skipped"] == ["Ana"]
    ana.say("alive")
    assert eventually(ana.calls)[0]["ringing"] == ["Ana", "Ben"]


def test_a_medium_alarm_that_ends_is_withdrawn_and_a_high_one_stays_until_seen(ward, team):
    ana = team[0]
    ward.play(50, SpO2=86)
    assert eventually(ana.calls)[0]["priority"] == "medium"
    recover(ward)
    eventually(lambda: not ana.calls() and ana.ended)
    assert ana.ended[0]["outcome"] == "withdrawn"
    ward.play(20, SpO2=70)
    recover(ward)
    (call,) = eventually(lambda: [call for call in ana.calls() if call["alarms"][0]["cleared_at"]])
    ana.answer(call, "accept").raise_for_status()
    eventually(lambda: len(ana.ended) == 2)
    assert (ana.ended[1]["answered_by"], ward.alarms()) == ("Ana", [])


def test_accepting_covers_only_what_was_seen(ward, team):
    ana = team[0]
    ward.play(50, SpO2=86)
    (medium,) = eventually(ana.calls)
    ward.play(20, SpO2=70)
    seen = {alarm["id"]: alarm["soundings"] for alarm in medium["alarms"]}
    assert ana.answer(medium, "accept", seen=seen).status_code == 409
    (high,) = ward.get("/calls")["calls"]
    assert (high["id"], high["priority"], ward.alarms()[0]["acknowledged_by"]) == (medium["id"], "high", None)
    assert high["rings"] > medium["rings"]


def test_an_assignment_follows_the_label_and_ends_with_its_shift(ward):
    ward.request("PUT", "/patients/p1", {"bed": "Bed 7/a"})
    assign(ward, "Bed 7/a", "Bed 8", hours=0.01)
    with Phone(ward, "Ana") as ana, Phone(ward, "Cy"):
        ring(ward, "p1")
        assert eventually(ana.calls)[0]["ringing"] == ["Ana"]
        assert ward.request("DELETE", "/assignments/Bed%207%2Fa").status_code == 204
        assert ward.get("/calls")["calls"][0]["ringing"] == ["Ana", "Cy"]
    assert [each["bed"] for each in ward.get("/assignments")["assignments"]] == ["Bed 8"]
    ward.service.clock.seconds += 36
    assert ward.get("/assignments") == {"assignments": []}


@pytest.mark.parametrize(
    ("request_line", "body", "complaint"),
    [
        ("POST /assignments", {"beds": [], "nurse": "Ana"}, "beds"),
        ("POST /assignments", {"beds": ["1"], "nurse": " "}, "nurse"),
        ("POST /assignments", {"beds": ["1"], "nurse": "Ana", "backup": "Ana "}, "not the nurse"),
        ("POST /assignments", {"beds": ["1"], "nurse": "Ana", "hours": 25}, "hours"),
        ("POST /assignments", {"beds": ["1"], "nurse": "Ana", "until": "2001-01-01T00:00:00Z"}, "next 24 hours"),
        ("PUT /escalation", {"steps": [{"to": "nurse", "seconds": {"medium": 5}}]}, "high priority"),
        ("PUT /escalation", {"steps": [{"to": "nurse", "seconds": {"high": 0}}]}, "seconds"),
        ("PUT /escalation", {"steps": [{"to": "person"}]}, "expected a name"),
        ("PUT /escalation", {"steps": [{"to": "destination", "name": "pager"}]}, "it has none"),
    ],
)
def test_a_bad_request_changes_nothing(ward, request_line, body, complaint):
    answer = ward.request(*request_line.split(), body)
    assert answer.status_code == 422 and complaint in answer.json()["detail"]
    assert ward.get("/audit")["entries"] == []


def test_two_replicas_take_each_step_once(service, ward):
    with ThreadService(service.store.url, service.clock) as other:
        there = other.ward(ward.name)
        assign(there, "p1")
        with Phone(ward, "Ana") as ana, Phone(there, "Ben") as ben, Phone(ward, "Cy") as cy:
            ring(ward, "p1")
            (call,) = eventually(ana.calls)
            ward.play(30, SpO2=70)
            eventually(ben.calls)
            ben.answer(call, "decline").raise_for_status()
            eventually(cy.calls)
            ben.answer(call, "accept").raise_for_status()
            eventually(lambda: ana.ended and ben.ended)
    assert trail(ward) == [
        ("called", "Ana"),
        ("called", "Ben"),
        ("declined", "Ben"),
        ("called", "Cy"),
        ("accepted", "Ben"),
    ]
    assert len(ward.get("/calls/log")["calls"]) == 1


def test_a_destination_is_paged_at_its_step_and_accepts(store):
    with WebhookReceiver() as pager, ThreadService(store.url, destinations=[pager.destination()]) as service:
        ward = service.ward("icu")
        assign(ward, "p1", "p2")
        set_policy(ward, {"to": "nurse"}, {"to": "destination", "name": "pager"}, {"to": "everyone"})
        with Phone(ward, "Ana") as ana:
            ring(ward, "p2", "p1")
            ana.answer(eventually(lambda: ana.calls("p2"))[0], "accept").raise_for_status()
            ward.request("DELETE", "/patients/p2").raise_for_status()
            eventually(ana.calls)
            assert wait(ward, 30)[0]["paged"] == ["pager"]
            (page,) = eventually(lambda: list(pager.taken))
            ward.request("POST", f"/calls/{page['data']['call']}/accept", {"by": "pager"}).raise_for_status()
            recover(ward)
            eventually(lambda: ("p1", "cleared") in pager.events())
        assert trail(ward) == [("called", "Ana"), ("called", "pager"), ("accepted", "pager")]
    events = [event for event in pager.events() if event[1] != "updated"]
    assert events == [("p1", "raised"), ("p1", "acknowledged"), ("p1", "cleared")]


def test_phones_ring_while_the_store_is_away_and_the_audit_follows(store):
    with ThreadService(store.url) as service:
        ward = service.ward("icu")
        assign(ward, "p1")
        with Phone(ward, "Ana") as ana, Phone(ward, "Ben") as ben:
            ward.play(5)
            with store._starting:
                store.process.kill()
                ward.play(11, SpO2=70)
                assert eventually(ana.calls)[0]["ringing"] == ["Ana"]
                assert ward.request("POST", "/assignments", {"beds": ["p2"], "nurse": "Cy"}).status_code == 503
                ward.play(30, SpO2=70)
                eventually(ben.calls)
            eventually(lambda: ward.request("GET", "/audit").status_code == 200 and trail(ward))
            assert ward.get("/calls")["calls"][0]["step"] >= 1
        assert trail(ward)[:2] == [("called", "Ana"), ("called", "Ben")]
