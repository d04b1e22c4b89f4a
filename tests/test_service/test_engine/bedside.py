"""One bed of a running service, lived second by second on its fake clock."""

import json
import random

from service.store import keys
from service.wire import times
from tests.services import HEALTHY, eventually


class Bedside:
    """Sends over one socket. Whenever the clock reaches the patient's stored deadline, it waits for the tick."""

    def __init__(self, ward, socket, store, patient="p1"):
        self.ward, self.patient, self.clock = ward, patient, ward.service.clock
        self._socket, self._store, self._noise = socket, store, random.Random(1)
        self._deadlines, self._events = (keys.prefix(ward.name) + name for name in ("deadlines", "events"))
        self.mark()

    @property
    def now(self):
        return self.clock.seconds

    def mark(self):
        """Count events, and their seconds, from here."""
        last = self._store.xrevrange(self._events, count=1)
        self._cursor, self._marked = last[0][0].decode() if last else "0", self.now

    def wait(self, seconds=1):
        """Let time pass with nothing sent, stopping at each deadline on the way."""
        end = self.now + seconds
        while (due := self._deadline()) <= end:
            self.clock.seconds = max(self.now, due)
            eventually(lambda: self._deadline() > self.now, interval=0.002)
        self.clock.seconds = end

    def sample(self, values, off=0, **fields):
        """A sample from a sender whose clock is `off` seconds ahead."""
        return {"patient": self.patient, "time": self.now + off, "values": values, **fields}

    def vitals(self, **changes):
        """Healthy readings that vary a little, with some changed."""
        return {name: value + self._noise.randint(-1, 1) for name, value in HEALTHY.items()} | changes

    def send(self, *samples):
        self._socket.send(json.dumps({"samples": samples}))
        return json.loads(self._socket.recv(60))

    def live(self, seconds, off=0, **changes):
        """Send a monitor's sample each second. Returns the last receipt."""
        for _ in range(seconds):
            self.wait()
            receipt = self.send(self.sample(self.vitals(**changes), off))
        return receipt

    def do(self, method, path="", body=None):
        return self.ward.request(method, f"/patients/{self.patient}{path}", body).raise_for_status().json()

    def acknowledge(self, alarm, **body):
        return self.ward.request("POST", f"/alarms/{alarm['id']}/acknowledge", body).raise_for_status().json()

    def events(self):
        """The alarms of the events since the mark, each with its `event`."""
        entries = self._store.xrange(self._events, f"({self._cursor}")
        alarms = [{**json.loads(fields[b"alarm"]), "event": fields[b"event"].decode()} for _, fields in entries]
        return [alarm for alarm in alarms if alarm["patient"] == self.patient]

    def sounded(self, **wanted):
        """The soundings since the mark that have these fields, each with the seconds `after` the mark."""
        return [
            {**alarm, "after": times.parse(alarm["sounded_at"]) / 1000 - self._marked}
            for alarm in self.events()
            if alarm["event"] in ("raised", "escalated") and wanted.items() <= alarm.items()
        ]

    def first(self, **wanted):
        found = self.sounded(**wanted)
        assert found, self.sounded()
        return found[0]

    def _deadline(self):
        return (self._store.zscore(self._deadlines, keys.escape(self.patient)) or float("inf")) / 1000
