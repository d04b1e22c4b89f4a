"""What goes first, and what never waits for what: from the store, and from memory while that is away."""

import contextlib
import itertools
import threading

import pytest

from service.delivery.notice import Blame, Failure
from service.delivery.retries import Trouble, after_failure
from service.store.embedded import EmbeddedStore
from tests.services import ThreadService, eventually
from tests.test_service.test_delivery.phones import ring, ring_medium
from tests.test_service.test_delivery.receivers import WebhookReceiver

_names = itertools.count()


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


def test_retry_after_is_heeded_but_for_a_new_high_priority_and_then_the_most_urgent_goes_first(ward, pages):
    rested = threading.Event()
    pages.answer = lambda _: 204 if rested.is_set() else (429, {"Retry-After": "2"})
    ring_medium(ward, "first")
    eventually(pages.seen)
    eventually(lambda: 'outcome="failed"' in ward.service.http.get("/metrics").text)
    ring(ward, "urgent")
    eventually(lambda: pages.seen("urgent"))
    ring_medium(ward, "later")
    ward.request("PUT", "/patients/urgent", {"bed": "moved"}).raise_for_status()
    ward.request("POST", "/patients/urgent/standby", {"variables": ["RESP"]}).raise_for_status()
    refused = list(pages.seen())
    rested.set()
    eventually(lambda: {patient for patient, _ in pages.taken()} == {"first", "urgent", "later"})
    before, again, *_ = [each for each in pages.seen("urgent") if each["data"]["event"] == "raised"][-2:]
    # No sooner than it was asked to: a loaded machine can only make these longer.
    assert again["at"] - before["at"] > 1.9 and pages.seen("later")[0]["at"] - refused[0]["at"] > 1.9
    assert pages.taken()[0] == ("urgent", "raised") and again["id"] == before["id"]
    assert again["data"]["alarm"]["bed"] == "moved" and "on standby until" in again["data"]["text"]
    assert len(again["data"]["standbys"]) == 1


def attempts(blame, urgency=1, taken_at=0, began=1_000_123):
    """The times of the attempts in 20 minutes at an event that always fails."""
    now, trouble, times = began, Trouble(began), [began]
    while now < began + 1_200_000:
        retry = after_failure(trouble, Failure("", blame), urgency, now, taken_at=taken_at, give_up_ms=600_000)
        if retry is None:
            break
        now, trouble = retry.at, retry.trouble
        times.append(now)
    return times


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
    times = attempts(blame, taken_at=taken_at)
    assert (times[-1] - times[0]) // 1000 == seconds


def test_whenever_an_event_is_due_every_more_urgent_one_is():
    high, medium = attempts(Blame.RECEIVER, 1), attempts(Blame.RECEIVER, 2, began=1_050_777)
    low = attempts(Blame.RECEIVER, 3, began=1_070_001)
    assert set(low[1:50]) < set(medium) and set(medium[1:200]) < set(high)
