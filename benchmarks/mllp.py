"""HL7 over MLLP against a real service on this machine.

python -m benchmarks.mllp same RECORDING [--rows N]       the same estimates and alarms as JSON?
python -m benchmarks.mllp hold RECORDING [--beds 100] [--connections 100] [--seconds 120]
"""

import argparse
import asyncio
import itertools
import tempfile
import time

import psutil

from alarms import STANDARD
from benchmarks.load import cpu, metric, spread
from service import recordings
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


async def gateway(port, beds, rows, start, options, delays):
    """Each bed sends once a second whatever has been answered. A delay runs from when its message was due."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)

    async def send():
        for second, bed in itertools.product(range(options.seconds), beds):
            due = start + second + bed / options.beds
            await asyncio.sleep(due - time.time())
            values = rows[(bed * 997 + second) % len(rows)][1]
            message = encoding.oru("icu", f"p{bed}", round(due * 1000), values, STANDARD, repr(due), bed=str(bed))
            writer.write(mllp.encode(message))

    sending, decoder, left = asyncio.create_task(send()), mllp.Decoder(), options.seconds * len(beds)
    while left and (data := await reader.read(65536)):
        for ack in map(encoding.read_ack, decoder.feed(data)):
            left -= 1
            if ack.accepted:
                delays.append(time.time() - float(ack.control_id))
    await sending
    writer.close()


async def hold(service, port, rows, options):
    process, delays, start = psutil.Process(service.process.pid), [], time.time() + 1
    before = cpu(process)
    shares = (range(first, options.beds, options.connections) for first in range(options.connections))
    async with asyncio.timeout(options.seconds + 120):
        await asyncio.gather(*(gateway(port, beds, rows, start, options, delays) for beds in shares))
    sent, spent = options.beds * options.seconds, cpu(process) - before
    accepted = metric(service, 'samples_total{outcome="accepted"}')
    print(f"{options.beds} beds on {options.connections} connections for {options.seconds} s: {sent:,} messages")
    print(f"{len(delays):,} answered AA, {accepted:,.0f} samples accepted; from due to ACK: {spread(delays)}")
    print(f"service CPU: {spent / options.seconds:.0%} of a core, {spent / sent * 1000:.2f} ms a message")
    return len(delays) == accepted == sent


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=["same", "hold"])
    parser.add_argument("recording")
    for name, default in {"rows": None, "beds": 100, "connections": 100, "seconds": 120}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options, port = parser.parse_args(), free_port()
    rows = list(itertools.islice((row for row in recordings.read(options.recording, STANDARD) if row[1]), options.rows))
    with tempfile.TemporaryDirectory() as folder, ProcessService("--data-dir", folder, "--mllp-port", port) as service:
        held = (
            same(service, port, rows) if options.measure == "same" else asyncio.run(hold(service, port, rows, options))
        )
    raise SystemExit(not held)


if __name__ == "__main__":
    main()
