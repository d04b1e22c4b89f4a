"""The faults. Each falls while messages are in flight, releases some more, and mends what it broke."""

import time
from dataclasses import dataclass
from random import Random

from tests.services import eventually
from tests.test_faults import stores
from tests.test_faults.storm.clients import Gateway
from tests.test_faults.storm.replica import Replica
from tests.test_faults.storm.site import STORE_TIMEOUT, WARD, Site
from tests.test_faults.storm.ward import MESSAGES

_COMMON = (
    "kill replica",
    "kill store",
    "kill both",
    "freeze store",
    "freeze replica",
    "cut gateway",
    "resend",
    "fail receiver",
)
BY_TOPOLOGY = {"pair": (*_COMMON, "cut store", "fail over"), "cluster": (*_COMMON, "reshard", "reshard and kill")}


@dataclass
class Faults:
    """A method for each name above. `home` is the replica that the gateway is talking to."""

    site: Site
    gateway: Gateway
    home: Replica
    chance: Random

    def inflict(self, name):
        self._pause(0.01)
        getattr(self, name.replace(" ", "_"))()

    def kill_replica(self):
        self.home.kill()
        self.gateway.released += 2
        self.home.start()

    def kill_store(self):
        self.site.store.kill()
        self.gateway.released += 2
        self._pause(0.5)
        self.site.store.start()

    def kill_both(self):
        """The replica dies with a backlog, and its successor starts before the store does."""
        self.site.store.kill()
        self.gateway.released += 2
        self._pause(0.3)
        self.kill_replica()
        self.site.store.start()

    def freeze_store(self):
        with self.site.store.frozen():
            self.gateway.released += 2
            time.sleep(self.chance.uniform(0.5, 3) * STORE_TIMEOUT)

    def freeze_replica(self):
        """The gateway must get through while it is frozen. It is then replaced, or wakes with stale work in hand."""
        self.home.freeze()
        self.gateway.released += 2
        eventually(self.gateway.is_done, 200)
        if self.chance.random() < 0.5:
            self.home.thaw()
        else:
            self.kill_replica()

    def cut_gateway(self):
        self._cut(self.site.front)

    def cut_store(self):
        self._cut(self.site.back)

    def resend(self):
        durable = self.gateway.durable
        first = self.chance.randrange(max(len(durable) - 3 * MESSAGES, 0), len(durable))
        self.gateway.again += [each for each in range(first, first + 10) if each in durable]

    def fail_receiver(self):
        receiver, status = self.site.receiver, self.chance.choice((400, 429, 500, 503))
        working, receiver.answer = receiver.answer, lambda _: status
        self.gateway.released += 4
        eventually(self.gateway.is_done, 200)
        self._pause(0.3)
        receiver.answer = working

    def fail_over(self):
        """The old primary turns read-only and keeps its connections. Only later does the address lead to the new."""
        self.site.hand_over()
        self.gateway.released += 2
        self._pause(0.5)
        self.site.back.target = self.site.store.port

    def reshard(self, half_way=lambda: None):
        site = self.site
        move = stores.Move(WARD, site.store, site.spare)
        for _ in range(2):
            move.keys(self.chance.randrange(1, 20))
            self.gateway.released += 1
            self._pause(0.6)
        half_way()
        move.finish()
        site.store, site.spare = site.spare, site.store

    def reshard_and_kill(self):
        self.reshard(self.kill_replica)

    def _cut(self, proxy):
        before, direction = proxy.cuts, self.chance.choice(("up", "down"))
        # Large enough to be samples or a commit going up, and a receipt or a commit's reply coming down.
        proxy.cut(direction, self.chance.random(), 1000 if direction == "up" else 50)
        self.gateway.released += 2
        eventually(lambda: proxy.cuts > before)

    def _pause(self, longest):
        time.sleep(self.chance.uniform(0, longest))
