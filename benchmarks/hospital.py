"""An open-loop hospital on loopback: gateways that send on schedule whatever comes back, and subscribers."""

import asyncio
import itertools
import time
from dataclasses import dataclass, field

import orjson
from websockets.asyncio.client import connect

from alarms import STANDARD
from service import recordings, simulator
from service.wire import times

VARIABLES = ("HR", "PULSE", "SpO2", "ABP_S", "ABP_M", "ABP_D")
WARD_BEDS = 50


def readings(path, count):
    """`count` or fewer rows of the six variables, as JSON: from a recording, or simulated."""
    rows = (values for _, values in recordings.read(path, STANDARD)) if path else simulator.ward(1, 0)[0].samples()
    rows = itertools.islice(rows, count)
    return [orjson.dumps({name: row.get(name) for name in VARIABLES}) for row in rows]


@dataclass
class Tally:
    """Delays are (when it was due, seconds taken), for each message and each limit alarm."""

    receipts: list = field(default_factory=list)
    alarms: list = field(default_factory=list)
    sent: int = 0
    durable: int = 0
    signals: int = 0


class Hospital:
    """Each bed plays `rows` from a place of its own."""

    def __init__(self, port, rows, beds, per_socket, displays):
        self.port, self.rows, self.beds, self.displays = port, rows, beds, displays
        self.gateways = [range(first, min(first + per_socket, beds)) for first in range(0, beds, per_socket)]
        self.tally = Tally()
        self.second = 0

    def socket(self, bed, path):
        url = f"ws://127.0.0.1:{self.port}/v1/wards/w{bed // WARD_BEDS}{path}"
        return connect(url, proxy=None, compression=None, ping_interval=None, open_timeout=60, max_size=None)

    def message(self, beds, second, due):
        stride = len(self.rows) // self.beds or 1
        sample = b'{"patient":"p%d","time":%.3f,"values":%s}'
        samples = (sample % (bed, due, self.rows[(bed * stride + second) % len(self.rows)]) for bed in beds)
        return b'{"id":%.3f,"samples":[%s]}' % (due, b",".join(samples))

    async def run(self, seconds):
        """Send for this long, with the gateways spread over each second, and wait for every receipt."""
        wards = range(0, self.beds, WARD_BEDS)
        listeners = [asyncio.create_task(self._alarms(bed)) for bed in wards]
        listeners += [asyncio.create_task(self._signals(bed)) for bed in wards[: self.displays]]
        sockets = [await self.socket(beds[0], "/ingest") for beds in self.gateways]
        self.start = time.time() + 0.2
        try:
            phases = (self.start + number / len(sockets) for number in range(len(sockets)))
            await asyncio.gather(*map(self._gateway, sockets, self.gateways, phases, itertools.repeat(seconds)))
            for listener in listeners:
                if listener.done():
                    raise RuntimeError("a subscriber was disconnected") from listener.exception()
        finally:
            self.second += seconds
            for listener in listeners:
                listener.cancel()
            await asyncio.gather(*listeners, *(socket.close() for socket in sockets), return_exceptions=True)

    async def once(self):
        """Send one sample for every bed at once, and wait for the receipts."""

        async def send(beds):
            async with self.socket(beds[0], "/ingest") as socket:
                await socket.send(self.message(beds, self.second, time.time()), text=True)
                receipt = orjson.loads(await socket.recv())
                assert (receipt["accepted"], receipt["durable"]) == (len(beds), True), receipt

        await asyncio.gather(*map(send, self.gateways))

    async def _gateway(self, socket, beds, start, seconds):
        async def send():
            for second in range(seconds):
                await asyncio.sleep(start + second - time.time())
                await socket.send(self.message(beds, self.second + second, start + second), text=True)
                self.tally.sent += len(beds)

        async def receive():
            for _ in range(seconds):
                receipt = orjson.loads(await socket.recv(decode=False))
                self.tally.receipts.append((receipt["id"], time.time() - receipt["id"]))
                self.tally.durable += receipt["accepted"] if receipt.get("durable") else 0

        await asyncio.gather(send(), receive())

    async def _alarms(self, bed):
        async with self.socket(bed, "/alarms/stream") as socket:
            async for text in socket:
                message = orjson.loads(text)
                if message.get("event") == "raised" and message["alarm"]["condition"] in ("low", "high"):
                    due = times.parse(message["alarm"]["raised_at"]) / 1000
                    self.tally.alarms.append((due, time.time() - due))

    async def _signals(self, bed):
        async with self.socket(bed, "/signals/stream") as socket:
            while True:
                self.tally.signals += (await socket.recv(decode=False)).count(b'"raw"')
