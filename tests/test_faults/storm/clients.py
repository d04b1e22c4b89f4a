"""A gateway and a subscriber that keep to the documented contracts, and do no more."""

import contextlib
import json
import threading
import time
from collections import Counter

from websockets.exceptions import WebSocketException

_LOST = (OSError, WebSocketException)


class _Client(threading.Thread):
    """A context that runs a client. `connect` opens a socket at a path of the ward."""

    def __init__(self, connect):
        super().__init__(daemon=True)
        self._connect, self.running = connect, True

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.running = False
        self.join(60)


class Gateway(_Client):
    """Sends the messages before `released`, pipelined, and those in `again` once more."""

    def __init__(self, connect, batches):
        super().__init__(connect)
        self._batches, self.released, self.again = batches, 0, []
        self.durable, self.receipts = set(), Counter()

    def run(self):
        while self.running:
            with contextlib.suppress(*_LOST), self._connect("/ingest") as socket:
                self._send(socket)
            time.sleep(0.05)

    def is_done(self):
        return len(self.durable) == self.released and not self.again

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
                    reply = json.loads(socket.recv(0.005 if position < self.released else 0.04))
                    waiting -= 1
                    kind = "refused" if "error" in reply else "durable" if reply["durable"] else "not durable"
                    self.receipts[kind] += 1
                    if kind == "durable":
                        self.durable.add(reply["id"])


class Subscriber(_Client):
    """Resumes by cursor. `heard` has each alarm that came as an event, as it last was."""

    def __init__(self, connect):
        super().__init__(connect)
        self.cursor, self.heard, self.snapshots = "", {}, 0

    def run(self):
        while self.running:
            with contextlib.suppress(*_LOST), self._connect(f"/alarms/stream?after={self.cursor}") as socket:
                while self.running:
                    with contextlib.suppress(TimeoutError):
                        message = json.loads(socket.recv(0.5))
                        self.cursor = message.get("cursor") or self.cursor
                        self.snapshots += message["type"] == "snapshot"
                        if message["type"] == "alarm":
                            self.heard[message["alarm"]["id"]] = message["alarm"]
            time.sleep(0.05)
