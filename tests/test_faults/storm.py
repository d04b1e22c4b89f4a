"""A ward streamed through seeded faults, by real processes, and compared with the same ward left in peace.

    gateway, subscriber -> proxy -> service -> proxy -> store

The gateway sends a message again only until it has a durable receipt, so one that is lost after that stays lost.
"""

import contextlib
import itertools
import json
import random
import threading
import time
from collections import Counter
from dataclasses import dataclass

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from service import simulator
from service.wire import times
from tests.services import ThreadService, eventually
from tests.test_faults.processes import Service
from tests.test_faults.proxy import Proxy
from tests.test_faults.stores import QUOTED, Server

FAULTS = ("kill service", "kill store", "kill both", "freeze store", "cut gateway", "cut store", "resend")
BEDS = 6
# A round is this many messages, each of this many seconds of every bed.
MESSAGES, SECONDS = 20, 3
_TIMEOUT = 0.5
_LOST = (OSError, WebSocketException)


@dataclass
class Outcome:
    faults: Counter
    receipts: Counter
    samples: int
    alarms: int
    missing: int
    unheard: int
    same_history: bool
    same_alarms: bool


def messages(rounds, seed):
    """The ward's messages, which end at the present. Crises are frequent, so that faults fall inside alarms."""
    patients = [
        simulator.SimulatedPatient(f"p{bed}", f"Bed {bed}", seed, crisis_interval=150, artefact_interval=100, cuff=True)
        for bed in range(BEDS)
    ]
    feeds = {each.id: itertools.islice(each.samples(), simulator.WARM_UP, None) for each in patients}
    count = rounds * MESSAGES * SECONDS
    seconds = iter(range(int(time.time()) - count, 2**40))
    return [
        [{"patient": p, "time": t, "values": next(feeds[p])} for t in itertools.islice(seconds, SECONDS) for p in feeds]
        for _ in range(rounds * MESSAGES)
    ]


class Gateway(threading.Thread):
    """Sends the messages before `released`, pipelined, and those in `again` once more."""

    def __init__(self, url, batches):
        super().__init__(daemon=True)
        self._url, self._batches = url, batches
        self.released, self.again, self.running = 0, [], True
        self.durable, self.receipts = set(), Counter()

    def run(self):
        while self.running:
            with contextlib.suppress(*_LOST), connect(self._url, proxy=None) as socket:
                self._send(socket)
            time.sleep(0.05)

    def _send(self, socket):
        position, waiting = 0, 0
        while self.running:
            while position in self.durable:
                position += 1
            if self.again or position < self.released:
                number = self.again.pop(0) if self.again else (position := position + 1) - 1
                socket.send(json.dumps({"id": number, "samples": self._batches[number]}))
                waiting += 1
            elif not waiting and len(self.durable) < self.released:
                position = 0
                time.sleep(0.2)
            with contextlib.suppress(TimeoutError):
                while True:
                    reply = json.loads(socket.recv(0.003))
                    waiting -= 1
                    kind = "refused" if "error" in reply else "durable" if reply["durable"] else "not durable"
                    self.receipts[kind] += 1
                    if kind == "durable":
                        self.durable.add(reply["id"])


class Subscriber(threading.Thread):
    """Resumes by cursor. `heard` has each alarm that came as an event, as it last was."""

    def __init__(self, url):
        super().__init__(daemon=True)
        self._url, self.cursor, self.heard, self.running = url, "", {}, True

    def run(self):
        while self.running:
            with contextlib.suppress(*_LOST), connect(f"{self._url}?after={self.cursor}", proxy=None) as socket:
                while self.running:
                    with contextlib.suppress(TimeoutError):
                        message = json.loads(socket.recv(0.1))
                        self.cursor = message.get("cursor", self.cursor)
                        if message["type"] == "alarm":
                            self.heard[message["alarm"]["id"]] = message["alarm"]
            time.sleep(0.05)


def run(directory, rounds, seed, progress=lambda *_: None):
    """One fault a round. Each of `FAULTS` comes once before any comes again."""
    chance, batches, faults = random.Random(seed), messages(rounds, seed), Counter()
    order = itertools.chain.from_iterable(chance.sample(FAULTS, len(FAULTS)) for _ in itertools.count())
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(Server(directory))
        back = stack.enter_context(Proxy(store.port))
        url = f"redis://:{QUOTED}@127.0.0.1:{back.port}"
        service = stack.enter_context(Service(redis_url=url, store_timeout_seconds=_TIMEOUT))
        front = stack.enter_context(Proxy(service.port))
        address = f"ws://127.0.0.1:{front.port}/v1/wards/storm"
        gateway, subscriber = Gateway(f"{address}/ingest", batches), Subscriber(f"{address}/alarms/stream")
        for client in (subscriber, gateway):
            client.start()
            stack.callback(_stop, client)
        eventually(lambda: subscriber.cursor)

        for number, fault in enumerate(itertools.islice(order, rounds)):
            start = number * MESSAGES
            gateway.released = start + MESSAGES * 3 // 4
            # While messages are in flight, and with more to come.
            moment = start + chance.randrange(1, MESSAGES // 2)
            while len(gateway.durable) < moment and gateway.is_alive():
                time.sleep(0.001)
            _inflict(fault, random.Random(chance.random()), service, store, front, back, gateway)
            gateway.released = start + MESSAGES
            eventually(lambda: len(gateway.durable) == gateway.released and not gateway.again, 200)
            # Otherwise the next fault falls on a service that is still recovering.
            if chance.random() < 0.5:
                eventually(service.ready)
            faults[fault] += 1
            progress(number + 1, fault)

        # Another replica, which sees only what the store has, and does not take a busy machine for a fault.
        calm = stack.enter_context(ThreadService(store.url, times.now))
        for first in range(0, len(batches), 100):
            calm.ward("peace").send(list(itertools.chain(*batches[first : first + 100])))
        (history, alarms), (expected_history, expected_alarms) = (record(calm.ward(w)) for w in ("storm", "peace"))
        with contextlib.suppress(AssertionError):
            eventually(lambda: all(subscriber.heard.get(each["id"]) == each for each in alarms), 20)
        samples = sum(map(len, batches))
        return Outcome(
            faults,
            gateway.receipts,
            samples,
            len(expected_alarms),
            samples - sum(len(each["time"]) for each in history),
            sum(subscriber.heard.get(each["id"]) != each for each in alarms),
            history == expected_history,
            alarms == expected_alarms,
        )


def _inflict(fault, chance, service, store, front, back, gateway):
    time.sleep(chance.uniform(0, 0.01))
    if fault == "kill service":
        service.kill()
        service.start()
    elif fault == "kill store":
        store.kill()
        gateway.released += 2
        time.sleep(chance.uniform(0, 0.5))
        store.start()
    elif fault == "kill both":
        # The service dies with a backlog, and its successor starts before the store does.
        store.kill()
        gateway.released += 2
        time.sleep(chance.uniform(0, 0.3))
        service.kill()
        service.launch()
        gateway.released += 1
        eventually(service.listens, 200)
        store.start()
    elif fault == "freeze store":
        with store.frozen():
            gateway.released += 2
            time.sleep(chance.uniform(0.5, 3) * _TIMEOUT)
    elif fault == "resend":
        first = chance.randrange(max(len(gateway.durable) - 3 * MESSAGES, 0), len(gateway.durable))
        gateway.again += [each for each in range(first, first + 10) if each in gateway.durable]
    else:
        proxy = front if fault == "cut gateway" else back
        before, direction = proxy.cuts, chance.choice(("up", "down"))
        # Large enough to be samples or a commit going up, and a receipt or a commit's reply coming down.
        proxy.cut(direction, chance.random(), 1000 if direction == "up" else 50)
        gateway.released += 2
        eventually(lambda: proxy.cuts > before)


def _stop(client):
    client.running = False
    client.join(60)


def record(ward, patients=tuple(f"p{bed}" for bed in range(BEDS))):
    """Each patient's whole history, and the limit alarms."""
    history = [ward.get(f"/patients/{patient}/history", **{"from": 1}) for patient in patients]
    alarms, page = [], {}
    while True:
        found = ward.get("/alarms/log", limit=500, **page)
        alarms += [alarm for alarm in found["alarms"] if alarm["condition"] in ("low", "high")]
        if not found["next"]:
            return history, alarms
        page = {"page": found["next"]}
