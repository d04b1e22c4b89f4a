"""A chain in real processes and real time."""

import time

import pytest

from tests.services import ProcessService, eventually, samples
from tests.test_service.test_delivery.phones import Phone, assign, set_policy, trail

pytestmark = pytest.mark.slow


def begin(ward, seconds):
    """An alarm that is with Ana for this long, and then with Ben for an hour."""
    assign(ward, "p1")
    waits = (("nurse", seconds), ("backup", 3600), ("everyone", 3600))
    set_policy(ward, *({"to": to, "seconds": {"high": wait}} for to, wait in waits))
    ward.send(samples(11, int(time.time()) - 11, SpO2=70))


def test_a_chain_goes_on_after_a_kill_with_its_deadline(store):
    with ProcessService("--redis-url", store.url) as service:
        ward = service.ward("icu")
        with Phone(ward, "Ana") as ana, Phone(ward, "Ben"):
            begin(ward, 4)
            (before,) = eventually(ana.calls)
            service.kill()
        service.start()
        with Phone(ward, "Ben") as ben, Phone(ward, "Ana") as ana:
            after = eventually(lambda: [call for call in ben.calls() if call["id"] == before["id"]])[0]
            assert after["started_at"] == before["started_at"]
            ben.answer(after, "accept").raise_for_status()
            eventually(lambda: ("accepted", "Ben") in trail(ward))
        assert [call["id"] for call in ward.get("/calls/log")["calls"]].count(before["id"]) == 1


def test_the_other_replica_takes_the_next_step_and_skips_the_dead_ones_phone(store):
    with (
        ProcessService("--redis-url", store.url) as one,
        ProcessService("--redis-url", store.url) as two,
        Phone(one.ward("icu"), "Ana") as ana,
        Phone(two.ward("icu"), "Ben") as ben,
    ):
        begin(one.ward("icu"), 3600)
        eventually(ana.calls)
        one.kill()
        assert eventually(ben.calls)[0]["skipped"] == ["Ana"] and not ben.online()["Ana"]
        assert trail(two.ward("icu")) == [("called", "Ana"), ("skipped", "Ana"), ("called", "Ben")]


def test_a_phone_that_stops_answering_is_skipped_although_its_socket_is_open(ward):
    assign(ward, "p1")
    with Phone(ward, "Ana") as ana, Phone(ward, "Ben") as ben:
        ana.locked = True
        ward.play(11, SpO2=70)
        assert eventually(ben.calls)[0]["skipped"] == ["Ana"]
