"""One ward in trouble beside a quiet one, on loopback: `python -m benchmarks.flood [together|wrong-ids|receiver]`.

together    300 beds alarm at once, with a policy, 30 phones and a receiver that takes 150 ms
wrong-ids   a gateway sends 10,000 ids to a ward with 30 phones, and they all fall silent
receiver    30 beds raise four alarms each at once, and all go to a receiver that takes 150 ms

The phones run in a process of their own, so that their reading is not counted as the service's delay.
"""

import argparse
import asyncio
import contextlib
import itertools
import json
import multiprocessing
import os
import sys
import tempfile
import time

import httpx
import numpy as np
import orjson
import psutil
from websockets.asyncio.client import connect

from tests.services import ProcessService, eventually, samples
from tests.test_service.test_delivery.phones import assign, set_policy
from tests.test_service.test_delivery.receivers import WebhookReceiver

NURSES = [f"Nurse{number}" for number in range(30)]
RECEIVER_SECONDS = 0.15
TARGETS_MS = {"last bed's first page": 5000, "slowest Accept": 1000, "p99 of the other ward's alarms": 250}


def socket(port, path):
    return connect(f"ws://127.0.0.1:{port}/v1/wards/{path}", proxy=None, ping_interval=None, max_size=None)


def run_phones(port, query):
    """Keep every nurse's phone online until the service ends."""

    async def phone(name):
        async with socket(port, f"flood/calls/stream?name={name}{query}") as stream:
            await stream.send('{"type": "alive"}')
            async for text in stream:
                if text.startswith('{"type":"heartbeat"'):
                    await stream.send('{"type": "alive"}')

    async def everyone():
        await asyncio.gather(*map(phone, NURSES), return_exceptions=True)

    asyncio.run(everyone())


def alarming(beds, **values):
    """Samples that raise a high priority for each of these beds now."""
    return [each for bed in beds for each in samples(11, time.time() - 10, bed, **(values or {"SpO2": 70}))]


async def other_ward(port, http, delays):
    """Raise an alarm in the quiet ward five times a second, and time each from its sample to a station."""
    async with socket(port, "quiet/alarms/stream") as station:
        await station.recv()
        for bed in map(str, itertools.count()):
            began = time.perf_counter()
            await http.post("quiet/samples", json=alarming([bed]))
            while (orjson.loads(await station.recv()).get("alarm") or {}).get("patient") != bed:
                pass
            delays.append(time.perf_counter() - began)
            await http.delete(f"quiet/patients/{bed}")
            await asyncio.sleep(0.2)


async def accept(http, call):
    began = time.perf_counter()
    (await http.post(f"flood/calls/{call}/accept", json={"by": NURSES[0]})).raise_for_status()
    return time.perf_counter() - began


async def pages(pager, beds, began):
    """When each bed's first page reached the receiver, and its call. Waits at most a minute for them all."""
    first = {}
    while len(first) < len(beds) and time.time() < began + 60:
        await asyncio.sleep(0.1)
        heard = [each for each in reversed(pager.seen) if each["data"]["alarm"]["patient"] in beds]
        first = {each["data"]["alarm"]["patient"]: (each["at"] - began, each["data"]["call"]) for each in heard}
    if len(first) < len(beds):
        sys.exit(f"only {len(first)} of {len(beds)} beds were paged within a minute")
    return first.values()


async def together(http, pager, options):
    beds, began = {f"bed{number}" for number in range(300)}, time.time()
    (await http.post("flood/samples", json=alarming(beds))).raise_for_status()
    seconds, calls = zip(*await pages(pager, beds, began), strict=True)
    # Long enough for the calls to reach everyone, and for the beds to fall silent and call again.
    accepts = []
    for call in calls[: options.seconds]:
        accepts.append(await accept(http, call))
        await asyncio.sleep(1)
    return {"last bed's first page": max(seconds), "slowest Accept": max(accepts)}


async def wrong_ids(http, pager, options):
    for first in range(0, options.ids, 500):
        ids = range(first, min(first + 500, options.ids))
        batch = [each for number in ids for each in samples(2, time.time() - 1, f"wrong{number}")]
        (await http.post("flood/samples", content=orjson.dumps(batch))).raise_for_status()
    await asyncio.sleep(options.seconds)
    began = time.time()
    (await http.post("flood/samples", json=alarming(["bed0"]))).raise_for_status()
    ((seconds, call),) = await pages(pager, {"bed0"}, began)
    return {"last bed's first page": seconds, "slowest Accept": await accept(http, call)}


async def receiver(http, pager, _):
    beds, began = {f"bed{number}" for number in range(30)}, time.time()
    (
        await http.post("flood/samples", json=alarming(beds, SpO2=70, ABP_S=50, ABP_M=35, ABP_D=25, HR=190, PULSE=190))
    ).raise_for_status()
    return {"last bed's first page": max(seconds for seconds, _ in await pages(pager, beds, began))}


async def measure(service, pager, scenario, options):
    delays = []
    async with httpx.AsyncClient(base_url=f"{service.url}/v1/wards/", trust_env=False, timeout=120) as http:
        neighbour = asyncio.create_task(other_ward(service.port, http, delays))
        await asyncio.sleep(3)
        delays.clear()
        figures = await scenario(http, pager, options)
        if neighbour.done():
            sys.exit(f"the other ward's station was cut off: {neighbour.exception()!r}")
        neighbour.cancel()
    print(f"other ward: {len(delays)} alarms, median {np.median(delays) * 1000:.0f}, worst {max(delays) * 1000:.0f} ms")
    return {**figures, "p99 of the other ward's alarms": np.percentile(delays, 99)}


def set_up(ward):
    """Ten beds for each nurse. The receiver is paged at once, and a call reaches everyone after 10 s."""
    for index, nurse in enumerate(NURSES):
        assign(ward, *(f"bed{10 * index + bed}" for bed in range(10)), nurse=nurse, backup=NURSES[index - 1])
    soon, later = {"high": 1}, {"high": 5, "medium": 5}
    steps = [{"to": "destination", "name": "pager", "seconds": soon}, {"to": "nurse", "seconds": later}]
    set_policy(ward, *steps, {"to": "backup", "seconds": later}, {"to": "everyone"})


def main():
    scenarios = {"together": together, "wrong-ids": wrong_ids, "receiver": receiver}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenario", nargs="?", choices=scenarios, default="together")
    parser.add_argument("--seconds", type=int, default=60, help="how long the flood is watched")
    parser.add_argument("--ids", type=int, default=10_000)
    parser.add_argument("--whole-lists", action="store_true", help="phones ask for every call at each change")
    options = parser.parse_args()

    with contextlib.ExitStack() as stack:
        pager = stack.enter_context(WebhookReceiver(lambda _: time.sleep(RECEIVER_SECONDS) or 204))
        settings = {"destinations": json.dumps([pager.destination(wards=["flood"])]), "max_ward_patients": 20_000}
        directory = stack.enter_context(tempfile.TemporaryDirectory())
        service = stack.enter_context(ProcessService("--data-dir", directory, log_level="warning", **settings))
        ward = service.ward("flood")
        if options.scenario != "receiver":
            set_up(ward)
            query = "" if options.whole_lists else "&changes=true"
            phones = multiprocessing.get_context("spawn").Process(target=run_phones, args=(service.port, query))
            phones.start()
            stack.callback(phones.kill)
            eventually(lambda: sum(each["online"] for each in ward.get("/phones")["phones"]) == len(NURSES))
        process = psutil.Process(service.process.pid)
        cpu, load = sum(process.cpu_times()[:2]), os.getloadavg()[0]
        figures = asyncio.run(measure(service, pager, scenarios[options.scenario], options))
        cpu = sum(process.cpu_times()[:2]) - cpu
        print(f"{len(ward.get('/calls')['calls']):,} open calls; {cpu:.1f} s of service CPU; load average {load:.1f}")
    for name, seconds in figures.items():
        print(f"{name}: {seconds * 1000:.0f} ms (target {TARGETS_MS[name]})")
    sys.exit(any(seconds * 1000 > TARGETS_MS[name] for name, seconds in figures.items()))


if __name__ == "__main__":
    main()
