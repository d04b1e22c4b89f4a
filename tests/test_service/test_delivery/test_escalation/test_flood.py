"""Many calls at once: the work for a change follows its size, and nothing is lost on the way."""

import json
import threading

import pytest
import redis

from service.delivery.escalation import chain, open_calls
from tests.services import ThreadService, eventually, receive, samples
from tests.test_service.test_delivery.phones import Phone, assign, ring
from tests.test_service.test_delivery.receivers import WebhookReceiver

BEDS = [f"p{number}" for number in range(120)]


def flood(ward, beds=BEDS):
    ward.send([each for bed in beds for each in samples(11, ward.service.clock.seconds - 10, bed, SpO2=70)])


def settled(ward, count):
    return eventually(lambda: len(calls := ward.get("/calls")["calls"]) == count and calls)


def test_one_answer_among_many_calls_judges_and_sends_only_that_call(ward, monkeypatch):
    with Phone(ward, "Ana") as ana:
        flood(ward)
        calls = settled(ward, len(BEDS))
        eventually(lambda: len(ana.state["calls"]["calls"]) == len(BEDS))
        with ward.socket("/calls/stream?changes=true") as station:
            assert receive(station, "calls")["calls"] == calls
            judged, advance = set(), chain.advance

            def counting(calls, *rest):
                judged.update(call.id for call in calls.values())
                return advance(calls, *rest)

            monkeypatch.setattr(chain, "advance", counting)
            ana.answer(calls[7], "accept").raise_for_status()
            assert receive(station, "changes") == {
                "type": "changes",
                "calls": [],
                "removed": [calls[7]["id"]],
                "omitted": 0,
            }
        assert judged & {call["id"] for call in calls} == {calls[7]["id"]}
        eventually(lambda: len(ana.state["calls"]["calls"]) == len(BEDS) - 1)


def test_a_list_that_is_too_long_keeps_the_beds_that_have_a_nurse(ward, monkeypatch):
    monkeypatch.setattr(open_calls, "MOST_LISTED", 5)
    assign(ward, "real")
    with Phone(ward, "Ana") as ana:
        flood(ward, BEDS[:20])
        settled(ward, 20)
        ward.service.clock.seconds += 1
        ring(ward, "real")
        eventually(lambda: ana.calls("real"))
        assert (len(ana.state["calls"]["calls"]), ana.state["calls"]["omitted"]) == (5, 16)


def test_two_replicas_open_and_end_each_call_of_a_flood_once(service, ward):
    with ThreadService(service.store.url, service.clock) as other:
        there = other.ward(ward.name)
        with Phone(ward, "Ana") as ana, Phone(there, "Ben") as ben:
            eventually(lambda: ana.online().get("Ben"))
            flood(ward)
            calls = settled(there, len(BEDS))
            for index, call in enumerate(calls[:10]):
                (ana, ben)[index % 2].answer(call, "accept").raise_for_status()
            assert settled(ward, len(BEDS) - 10) == settled(there, len(BEDS) - 10)
            eventually(lambda: len(ana.ended) == len(ben.ended) == 10)
            entries = [
                (each["action"], each["call"], each.get("to"))
                for each in ward.get("/audit", limit=1000)["entries"]
                if "call" in each
            ]
    assert len(entries) == len(set(entries)) == 2 * len(BEDS) + 10


def test_an_alarm_is_called_although_the_store_has_lost_the_events_that_led_to_it(service, ward):
    with Phone(ward, "Ana") as ana, redis.Redis.from_url(service.store.url) as store:
        ring(ward, "p1")
        (call,) = eventually(ana.calls)
        other, prefix = {**call["alarms"][0], "id": "other", "patient": "p2"}, f"qw:{{{ward.name}}}:"
        store.pipeline().hset(prefix + "active", "other", json.dumps(other)).delete(prefix + "events").execute()
        eventually(lambda: ana.calls("p2"))


@pytest.mark.slow
def test_a_slow_receiver_is_sent_many_beds_side_by_side(store):
    all_here = threading.Barrier(30)

    def answer(_):
        all_here.wait(4)
        return 204

    with WebhookReceiver(answer) as pager, ThreadService(store.url, destinations=[pager.destination()]) as service:
        flood(service.ward("icu"), BEDS[:30])
        eventually(lambda: all_here.broken or len(pager.taken) == 30)
        assert not all_here.broken
