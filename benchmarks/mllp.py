"""HL7 over MLLP against a real service on this machine.

python -m benchmarks.mllp same RECORDING [--rows N]     the same estimates and alarms as JSON?
python -m benchmarks.mllp hold [RECORDING] [--beds 1000] [--seconds 30] [--protocols json hl7 hl7-unnamed fhir]

`hold` gives each protocol a new service in turn. Every bed has its own connection and sends six readings a second.
"""

import argparse
import asyncio
import gc
import itertools
import os
import re
import resource
import tempfile
import time
from functools import cache
from pathlib import Path

import orjson
import psutil
import uvloop
from websockets.asyncio.client import connect

from alarms import STANDARD
from benchmarks.hospital import WARD_BEDS, readings
from benchmarks.load import cpu, metric, spread
from service import recordings
from service.wire import times
from service.wire.hl7 import encoding, mllp
from tests.services import ProcessService, free_port
from tests.test_service.test_gateways.test_hl7.both_ways import outcomes, shifted


def same(service, port, rows):
    began = time.monotonic()
    by_json, by_hl7 = outcomes(service, port, shifted(rows, time.time() - 120))
    times, estimates, alarms = by_json
    count = sum(level is not None for columns in estimates.values() for level in columns["filtered"])
    print(f"{len(rows):,} samples, {len(times):,} rows of history, {count:,} estimates, {len(alarms)} alarms")
    for name, ours, theirs in zip(["times", "readings and estimates", "alarms"], by_json, by_hl7, strict=True):
        print(f"{name}: {'the same' if ours == theirs else 'DIFFERENT'}")
    print(f"{time.monotonic() - began:.0f} s")
    return by_json == by_hl7


class Json:
    """One bed's connection. `answer` waits for the next answer, and says whether its message was stored."""

    def __init__(self, service, bed):
        self.service, self.bed, self.ward = service, bed, f"w{bed // WARD_BEDS}"

    async def open(self):
        url = f"ws://127.0.0.1:{self.service.port}/v1/wards/{self.ward}/ingest"
        self.socket = await connect(url, proxy=None, compression=None, ping_interval=None, open_timeout=60)

    async def send(self, due, row):
        sample = b'{"id":1,"samples":[{"patient":"p%d","time":%.3f,"values":%s}]}'
        await self.socket.send(sample % (self.bed, due, row), text=True)

    async def answer(self):
        return orjson.loads(await self.socket.recv(decode=False)).get("durable", False)

    async def close(self):
        await self.socket.close()


class Hl7(Json):
    """IHE PCD-01 with a name, a birth date, a visit, and a time in each row."""

    async def open(self):
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", self.service.mllp_port)

    def patient(self):
        return f"PID|||p{self.bed}^^^H^MR||Name{self.bed}^Given||19600101|F"

    async def send(self, due, row):
        now = encoding.timestamp(round(due * 1000))
        header = f"MSH|^~\\&|MONITOR^{self.bed:016X}^EUI-64|H|||{now}||ORU^R01^ORU_R01|{due}|P|2.6|||AL|NE"
        place, request = f"PV1||I|{self.ward}^^{self.bed}{'|' * 16}V{self.bed}", f"OBR|1|||182777000^^SCT|||{now}"
        rows = obx_rows(row).replace("@", now)
        self.writer.write(mllp.encode(encoding.join(header, self.patient(), place, request, rows)))

    async def answer(self):
        return b"MSA|AA|" in await self.reader.readuntil(b"\x1c\r")

    async def close(self):
        self.writer.close()


class UnnamedHl7(Hl7):
    """A monitor with no record number, for which the store is asked who is in the bed."""

    def patient(self):
        return "PID|||"


class Fhir(Hl7):
    """A Bundle of Observations, over HTTP/1.1 that is kept alive."""

    async def open(self):
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", self.service.port)

    async def send(self, due, row):
        body = bundle(row).replace(b"@PATIENT", b"p%d" % self.bed).replace(b"@", times.text(round(due * 1000)).encode())
        head = f"POST /v1/wards/{self.ward}/fhir HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {len(body)}\r\n"
        self.writer.write(f"{head}Content-Type: application/fhir+json\r\n\r\n".encode() + body)

    async def answer(self):
        head = await self.reader.readuntil(b"\r\n\r\n")
        await self.reader.readexactly(int(re.search(rb"(?i)content-length: (\d+)", head)[1]))
        return head.startswith(b"HTTP/1.1 200")


PROTOCOLS = {"json": Json, "hl7": Hl7, "hl7-unnamed": UnnamedHl7, "fhir": Fhir}


@cache
def obx_rows(row):
    message = encoding.oru("w", "p", 0, orjson.loads(row), STANDARD, "1").decode()
    return "\r".join(f"{line}|||@" for line in message.split("\r") if line.startswith("OBX"))


@cache
def bundle(row):
    def observation(variable, value):
        code = {"coding": [{"system": "urn:iso:std:iso:11073:10101", "code": str(variable.mdc[0])}]}
        given = {"valueQuantity": {"value": value, "unit": variable.unit}}
        result = {"dataAbsentReason": {"text": "no reading"}} if value is None else given
        about = {"subject": {"reference": "Patient/@PATIENT"}, "effectiveDateTime": "@"}
        return {"resourceType": "Observation", "status": "final", "code": code, **about, **result}

    entries = [{"resource": observation(STANDARD[name], value)} for name, value in orjson.loads(row).items()]
    return orjson.dumps({"resourceType": "Bundle", "type": "batch", "entry": entries})


async def play(link, rows, dues, delays):
    """A bed sends on time whatever has been answered, and a delay runs from when its message was due."""

    async def send():
        for second, due in enumerate(dues):
            await asyncio.sleep(due - time.time())
            await link.send(due, rows[(link.bed * 997 + second) % len(rows)])

    async def receive():
        for due in dues:
            if await link.answer():
                delays.append((due, time.time() - due))

    await asyncio.gather(send(), receive())


async def hold(service, protocol, rows, options):
    """Returns the service's CPU seconds a message, or None if any message was not stored."""
    process, delays = psutil.Process(service.process.pid), []
    (store,) = (child for child in process.children() if "valkey" in child.name())
    links = [PROTOCOLS[protocol](service, bed) for bed in range(options.beds)]
    for link in links:
        await link.open()
    start, seconds = time.time() + 0.5, options.warm_up + options.seconds
    schedules = ([start + link.bed / options.beds + second for second in range(seconds)] for link in links)
    async with asyncio.timeout(seconds + 60):
        playing = asyncio.gather(*(play(link, rows, dues, delays) for link, dues in zip(links, schedules, strict=True)))
        began = start + options.warm_up
        await asyncio.sleep(began - time.time())
        before, answered = [cpu(process), cpu(store)], len(delays)
        await playing
    spent, stored = (
        (cpu(each) - then) / (len(delays) - answered) for each, then in zip((process, store), before, strict=True)
    )
    await asyncio.gather(*(link.close() for link in links))
    sent = options.beds * seconds
    print(f"{protocol}: {len(delays):,} of {sent:,} messages stored, {metric(service, 'faults_total'):.0f} faults")
    print(f"  from due to answer: {spread([delay for due, delay in delays if due >= began])}")
    print(f"  while every bed was admitted at once: {spread([delay for due, delay in delays if due < began])}")
    print(f"  CPU a message: service {spent * 1000:.3f} ms, store {stored * 1000:.3f} ms")
    return spent if len(delays) == sent else None


def measure(options):
    rows, costs = readings(options.recording, options.rows or 5000), {}
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    gc.freeze()
    print(f"{options.beds} beds for {options.seconds} s; load average {os.getloadavg()[0]:.1f}")
    for protocol in options.protocols:
        with tempfile.TemporaryDirectory() as folder, serving(folder) as service:
            costs[protocol] = uvloop.run(hold(service, protocol, rows, options))
        if protocol != "json" and costs[protocol] and costs.get("json"):
            print(f"  {costs[protocol] / costs['json']:.2f} times JSON's CPU")
    return all(costs.values())


def serving(folder):
    port = free_port()
    # Every bed comes from one address here, which the limit on requests would take for one client.
    service = ProcessService(
        "--data-dir", folder, "--mllp-port", port, log_level="error", max_requests_per_second=10**6
    )
    service.mllp_port = port
    return service


def compare(options):
    recording = (row for row in recordings.read(options.recording, STANDARD) if row[1])
    with tempfile.TemporaryDirectory() as folder, serving(folder) as service:
        return same(service, service.mllp_port, list(itertools.islice(recording, options.rows)))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=["same", "hold"])
    parser.add_argument("recording", nargs="?", type=Path, help="`hold` simulates one if none is given")
    parser.add_argument("--protocols", nargs="+", choices=PROTOCOLS, default=list(PROTOCOLS))
    for name, default in {"rows": None, "beds": 1000, "seconds": 30, "warm-up": 5}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    if options.measure == "same" and options.recording is None:
        parser.error("`same` needs a recording")
    raise SystemExit(not (compare if options.measure == "same" else measure)(options))


if __name__ == "__main__":
    main()
