"""What goes first, and what never waits for what: from the store, and from memory while that is away."""

import asyncio
import contextlib
import threading
from types import SimpleNamespace

import orjson
import pytest

from alarms import Alarm, Condition, Priority, Source
from service.delivery.memory_outbox import MemoryOutbox
from service.delivery.notification import Blame, Failure
from service.delivery.outbox import Outbox
from service.delivery.queues import Settlement
from service.delivery.retries import FailureHistory, Retry, after_failure
from service.settings import Settings
from service.settings.delivery import Destination
from service.store.connection import Store
from service.store.embedded import EmbeddedStore
from service.wire import times
from service.wire.documents import alarm_document
from tests.services import ThreadService, eventually
from tests.test_service.test_delivery.phones import ring
from tests.test_service.test_delivery.receivers import WebhookReceiver


@pytest.fixture(scope="module", params=["stored", pytest.param("away", marks=pytest.mark.slow)])
def service(request, tmp_path_factory):
    with EmbeddedStore(tmp_path_factory.mktemp("store")) as store, WebhookReceiver() as pager:
        chosen = [pager.destination(timeout_seconds=60)]
        with ThreadService(store.url, destinations=chosen) as running, contextlib.ExitStack() as stack:
            if request.param == "away":
                stack.enter_context(store._starting)
                store.process.kill()
            running.pager = pager
            yield running


class Pages:
    """The pages of one ward's patients, and the answer to each, by its patient."""

    def __init__(self, ward):
        self.ward, self.answer = ward, lambda _: 204
        ward.service.pager.answer = lambda message: self.answer(patient_of(message)) if self._ours(message) else 204

    def seen(self, patient=None):
        return [
            each for each in self.ward.service.pager.seen if self._ours(each) and patient in (None, patient_of(each))
        ]

    def taken(self):
        return [(patient_of(each), each["data"]["event"]) for each in self.ward.service.pager.taken if self._ours(each)]

    def _ours(self, message):
        data = message["data"]
        return data["ward"] == self.ward.name and data["alarm"]["condition"] == "low"


def patient_of(message):
    return message["data"]["alarm"]["patient"]


@pytest.fixture
def pages(ward):
    return Pages(ward)


@pytest.mark.parametrize("refusal", [403, 500, 503, "hangs"])
def test_a_page_that_is_refused_holds_up_its_own_alarm_and_no_other(ward, pages, refusal):
    mended = threading.Event()

    def answer(patient):
        if patient == "bad" and not mended.is_set():
            return (mended.wait(60) and 503) if refusal == "hangs" else refusal
        return 204

    pages.answer = answer
    ring(ward, "bad")
    eventually(pages.seen)
    ward.request("POST", f"/alarms/{pages.seen()[0]['data']['alarm']['id']}/acknowledge").raise_for_status()
    ring(ward, "good")
    assert eventually(pages.taken) == [("good", "raised")]
    mended.set()
    eventually(lambda: len(pages.taken()) == 3)
    assert pages.taken()[1:] == [("bad", "raised"), ("bad", "acknowledged")]


def test_retry_after_is_heeded_and_the_page_then_has_the_present_bed_and_standbys(ward, pages):
    def is_current():
        data = pages.seen()[-1]["data"]
        return data["alarm"]["bed"] == "moved" and data["standbys"]

    pages.answer = lambda _: 204 if is_current() else (429, {"Retry-After": "1"})
    ring(ward, "p1")
    eventually(pages.seen)
    ward.request("PUT", "/patients/p1", {"bed": "moved"}).raise_for_status()
    ward.request("POST", "/patients/p1/standby", {"variables": ["ABP_S"]}).raise_for_status()
    eventually(pages.taken)
    *_, refused, taken = [each for each in pages.seen() if each["data"]["event"] == "raised"]
    # A loaded machine can only make this longer.
    assert taken["at"] - refused["at"] > 0.99 and taken["id"] == refused["id"]
    assert f"{next(iter(taken['data']['standbys']))} on standby until" in taken["data"]["text"]


@pytest.mark.parametrize("where", ["store", "memory"])
def test_the_most_urgent_goes_first_and_a_rest_holds_back_all_but_a_new_high_priority(store, where):
    async def run():
        client, pager = Store(store.url, Settings(store_timeout_seconds=60)), Destination(name="a", url="mllp://a:1")
        queues = (
            Outbox(client, "icu", pager, 1)
            if where == "store"
            else MemoryOutbox(SimpleNamespace(wards={}), "icu", pager)
        )

        async def add(name, priority, change="raised"):
            alarm = alarm_document(Alarm(name, None, None, Condition.LOW, Priority(priority), Source.RAW, 1, 2, 0, 0))
            if where == "memory":
                queues.add(change, alarm)
            else:
                await client.call("XADD", "qw:{icu}:events", "*", "event", change, "alarm", orjson.dumps(alarm))

        async def send(wait_ms=None, *, rest=False, untried_first=False):
            """The alarm that is next, which is taken or else fails with this wait."""
            claim = None
            for claim in await queues.claim(1, untried_first=untried_first):
                at = times.now() + (wait_ms or 0)
                await queues.settle(claim, Retry(claim.history, at, at * rest) if wait_ms else Settlement.TAKEN)
            return claim and claim.notification.alarm["id"]

        await add("refused", "medium")
        assert await send(300_000, rest=True) == "refused"
        for alarm in (("seen", "high", "acknowledged"), ("medium", "medium"), ("later", "medium"), ("high", "high")):
            await add(*alarm)
        assert [await send(-1000), await send()] == ["high", None]
        await add("ends the rest", "high")
        assert await send(-500, rest=True) == "ends the rest"
        assert await send(untried_first=True) == "medium"
        assert [await send() for _ in range(5)] == ["high", "ends the rest", "later", "seen", None]
        await client.close()

    asyncio.run(run())


def test_of_alarms_that_sound_together_each_beds_first_goes_before_any_beds_second(store):
    async def run():
        client = Store(store.url, Settings(store_timeout_seconds=60))
        for name in ("a1", "a2", "a3", "b1", "b2", "c1"):
            alarm = alarm_document(Alarm(name, name[0], None, Condition.LOW, Priority.HIGH, Source.RAW, 1, 2, 0, 0))
            await client.call("XADD", "qw:{icu}:events", "*", "event", "raised", "alarm", orjson.dumps(alarm))
        claims = await Outbox(client, "icu", Destination(name="a", url="mllp://a:1"), 1).claim(6, untried_first=False)
        await client.close()
        return [claim.notification.alarm["id"] for claim in claims]

    assert asyncio.run(run()) == ["a1", "b1", "c1", "a2", "b2", "a3"]


def attempts(blame, urgency=1, taken_at=0, began=1_000_123):
    """The times of the attempts in 20 minutes at an event that always fails."""
    now, history, moments = began, FailureHistory(began), [began]
    while now < began + 1_200_000:
        retry = after_failure(history, Failure("", blame), urgency, now, taken_at=taken_at, give_up_ms=600_000)
        if retry is None:
            break
        now, history = retry.at, retry.history
        moments.append(now)
    return moments


@pytest.mark.parametrize(
    ("blame", "taken_at", "seconds"),
    [
        (Blame.MESSAGE, 0, 5),
        (Blame.EITHER, 0, 600),
        (Blame.SETUP, 2_000_000, 600),
        (Blame.SETUP, 0, 1200),
        (Blame.RECEIVER, 2_000_000, 1200),
    ],
)
def test_only_an_event_that_may_be_at_fault_is_given_up(blame, taken_at, seconds):
    moments = attempts(blame, taken_at=taken_at)
    assert (moments[-1] - moments[0]) // 1000 == seconds


def test_whenever_an_event_is_due_every_more_urgent_one_is():
    high, medium = attempts(Blame.RECEIVER, 1), attempts(Blame.RECEIVER, 2, began=1_050_777)
    low = attempts(Blame.RECEIVER, 3, began=1_070_001)
    assert set(low[1:50]) < set(medium) and set(medium[1:200]) < set(high)
