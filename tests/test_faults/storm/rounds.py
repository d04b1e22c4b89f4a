"""The rounds of one storm, and the comparison at its end."""

import contextlib
import itertools
import json
import random
import time
from collections import Counter
from dataclasses import dataclass

from service.store.embedded import EmbeddedStore
from service.wire import times
from tests.services import ThreadService, eventually
from tests.test_faults.storm import faults
from tests.test_faults.storm.clients import Gateway, Subscriber
from tests.test_faults.storm.site import NEIGHBOUR, WARD, Site
from tests.test_faults.storm.ward import MESSAGES, alarm_log, messages, record


@dataclass
class Outcome:
    """`amounts` says how much was tried. Each count in `failures` should be 0."""

    faults: Counter
    receipts: Counter
    amounts: Counter
    failures: Counter


def run(directory, topology, rounds, seed, progress=lambda *_: None):
    """One fault a round. Each of the topology's comes once before any comes again."""
    chance, batches, inflicted = random.Random(seed), messages(rounds, seed), Counter()
    names = faults.BY_TOPOLOGY[topology]
    order = itertools.chain.from_iterable(chance.sample(names, len(names)) for _ in itertools.count())
    with (
        Site(directory, topology) as site,
        Subscriber(site.connect) as subscriber,
        Gateway(site.connect, batches) as gateway,
    ):
        eventually(lambda: subscriber.cursor, 200)
        for number, fault in enumerate(itertools.islice(order, rounds)):
            _play(site, gateway, subscriber, fault, random.Random(chance.random()))
            inflicted[fault] += 1
            progress(number + 1, fault)
        site.wait_until_ready()
        return Outcome(inflicted, gateway.receipts, *_compare(directory, site, subscriber, batches))


def _play(site, gateway, subscriber, fault, chance):
    start, home = gateway.released, site.home(gateway)
    gateway.released = start + MESSAGES * 3 // 4
    # While messages are in flight, and with more to come.
    moment = start + chance.randrange(1, MESSAGES // 2)
    while len(gateway.durable) < moment and gateway.is_alive():
        time.sleep(0.005)
    faults.Faults(site, gateway, subscriber, home, chance).inflict(fault)
    gateway.released = start + MESSAGES
    eventually(gateway.is_done, 200)
    # Otherwise the next fault falls on a service that is still recovering.
    if chance.random() < 0.5:
        site.wait_until_ready()


def _compare(directory, site, subscriber, batches):
    with EmbeddedStore(directory / "peace") as store, ThreadService(store.url, times.now) as calm:
        for first in range(0, len(batches), MESSAGES):
            calm.ward(WARD).send(list(itertools.chain(*batches[first : first + MESSAGES])))
        expected_history, expected_alarms = record(calm.ward(WARD))
    with site.reader() as reader:
        history, alarms = record(reader.ward(WARD))
        logged, next_door = (alarm_log(reader.ward(name)) for name in (WARD, NEIGHBOUR))

    def unheard():
        return [each for each in logged if each["id"] not in subscriber.heard]

    def undelivered():
        # A destination is never told that it is itself down.
        return site.receiver.missing([each for each in logged + next_door if each["condition"] != "destination_down"])

    with contextlib.suppress(AssertionError):
        eventually(lambda: not (unheard() or undelivered()), 120)
    samples = sum(map(len, batches))
    amounts = {"samples": samples, "limit alarms undisturbed": len(expected_alarms), "alarms logged": len(logged)}
    amounts["alarms of the flooded ward"] = len(next_door)
    failures = {
        "durable samples missing": samples - sum(len(each["time"]) for each in history),
        "histories that differ": sum(one != other for one, other in zip(history, expected_history, strict=True)),
        "limit alarms missing or changed": sum(each not in alarms for each in expected_alarms),
        "limit alarms added": sum(each not in expected_alarms for each in alarms),
        "alarms that the subscriber missed": len(unheard()),
        "alarms that the receiver missed": len(undelivered()),
        "events that the receiver had out of order": len(site.receiver.out_of_order()),
    }
    evidence = {
        "missing": [each for each in expected_alarms if each not in alarms],
        "added": [each for each in alarms if each not in expected_alarms],
        "unheard": unheard(),
        "undelivered": undelivered(),
        "delivered": site.receiver.taken,
    }
    (directory / "evidence.json").write_text(json.dumps(evidence))
    return Counter(amounts), Counter(failures)
