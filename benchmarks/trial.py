"""The committee's report on a simulated trial, while the same ward goes on sending and alarming.

    python -m benchmarks.trial [--beds 24] [--days 30] [--recording FILE] [--keep REPORT.html]

One day of one patient goes through the real pipeline. Its samples, alarms and calls are then put straight into the
store for every bed and day, with a new patient every five days. The "real monitor" is made up too: every tenth alarm of
the modelled monitor, and 250 technical episodes a day. The service summarises each day as it ends; here a first
report, which is timed apart, does that for all days but the last.
"""

import argparse
import asyncio
import itertools
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import httpx
import msgpack
import orjson
import redis

from alarms import STANDARD, Patient, Row
from alarms.scoring.calls import soundings
from benchmarks.hospital import Hospital
from benchmarks.load import spread
from service import recordings, simulator
from service.settings import Settings
from service.store import chunks, commits, hours, journal, keys, trials
from service.store.connection import Store
from service.store.history import Chunk
from service.store.trials import DAY_MS
from service.wire import times
from service.wire.series import Series
from tests.services import HEALTHY, ProcessService, eventually

WARD, STAY_DAYS, CHUNK_ROWS, TECHNICAL_A_DAY = "w0", 5, 600, 250
PREFIX = keys.prefix(WARD)
TIMES = ("onset_at", "raised_at", "cleared_at", "sounded_at")


class Day:
    """What one day of one patient leaves in the store, with times from its midnight."""

    def __init__(self, recording):
        simulated = simulator.SimulatedPatient("p", "", 0, crisis_interval=1800, thermometer=True).samples()
        sent = (values for _, values in recordings.read(recording, STANDARD)) if recording else simulated
        rows = [Row(at, at, dict(values)) for at, values in zip(range(0, DAY_MS, 1000), itertools.cycle(sent))]
        patient, self.chunks = Patient("p"), []
        for start in range(0, len(rows), CHUNK_ROWS):
            patient.feed(some := rows[start : start + CHUNK_ROWS])
            stored = journal.decode(b"".join(journal.encode(row, row.raw) for row in some))
            self.chunks.append(msgpack.unpackb(chunks.pack(Series.of_rows(list(stored)).in_order())))
        patient.discharge("benchmark", DAY_MS - 1)
        self.variables, self.events = len(rows[0].raw), patient.take_events()
        self.modelled = [each for each in patient.take_monitor_alarms() if each.cleared_at]

    def store_samples(self, pipeline, patient, midnight):
        for version, rows, variables, scales, (first, *firsts), *rest in self.chunks:
            first += midnight
            last = first + (rows - 1) * 1000
            name = Chunk(last, first, last, rows, 0).name
            packed = msgpack.packb([version, rows, variables, scales, [first, *firsts], *rest])
            pipeline.set(f"{PREFIX}chunk:{patient}:{name}", packed, px=90 * DAY_MS)
            pipeline.zadd(f"{PREFIX}chunks:{patient}", {name: last})

    def store_device_alarms(self, pipeline, patient, midnight):
        found = [(f"{each.variable} {each.condition}", None, each.raised_at, each.cleared_at) for each in self.modelled]
        technical = [("LEADS OFF", "technical", at, at + 9000) for at in range(0, DAY_MS, DAY_MS // TECHNICAL_A_DAY)]
        for text, kind, first, last in [*found[::10], *technical]:
            for at, state in ((first, "active"), (last, "ended")):
                entry = {"time": times.text(midnight + at), "patient": patient, "bed": "4", "device": "monitor"}
                entry |= {"code": "", "text": text, "priority": "medium", "kind": kind, "state": state}
                entry |= dict.fromkeys(("variable", "condition", "value", "limit"))
                entry |= {"episode": text, "passed_on": False, "reason": "its priority is below device_alarm_priority"}
                pipeline.xadd(PREFIX + "device-alarms", {"entry": orjson.dumps(entry)})

    def logs(self, patient, midnight):
        def moved(alarm, **changes):
            given = {name: getattr(alarm, name, None) for name in TIMES}
            return replace(alarm, **{name: at + midnight for name, at in given.items() if at is not None}, **changes)

        events = [
            replace(
                each, alarm=moved(each.alarm, patient=patient, id=f"{each.alarm.id[:10]}{patient}{midnight // DAY_MS}")
            )
            for each in self.events
        ]
        return commits.Write(
            patient,
            False,
            events=[commits.StoredEvent.of(each, None) for each in events],
            monitor=[commits.monitor_entry(patient, moved(each)) for each in self.modelled],
            counts=[hours.sounded(patient, each) for each in soundings(events)],
        )


async def seed(url, day, beds, began, days):
    store = Store(url, Settings(store_timeout_seconds=120))
    ends_at, now = began + (days + 2) * DAY_MS, times.now()
    trial = trials.WardTrial(began, ends_at, began, ends_at + 30 * DAY_MS, 30, False, "benchmark")
    await trials.write(store, WARD, None, trial, {"time": times.text(now), "patient": None}, now)
    with redis.Redis.from_url(url, protocol=2) as client:
        before = client.info("memory")["used_memory"]
        client.config_set("appendonly", "no")
        for number, bed in itertools.product(range(days), range(beds)):
            patient, midnight = f"b{bed}s{(number + bed) // STAY_DAYS}", began + number * DAY_MS
            pipeline = client.pipeline(transaction=False)
            day.store_samples(pipeline, patient, midnight)
            day.store_device_alarms(pipeline, patient, midnight)
            pipeline.execute()
            await commits.commit(store, WARD, [day.logs(patient, midnight)], now)
        size = (client.info("memory")["used_memory"] - before) / beds / days
        print(f"store memory for a bed-day of {day.variables} variables, logs included: {size / 1e6:.2f} MB")
        client.config_set("appendonly", "yes")
        busy = ("aof_rewrite_in_progress", "aof_rewrite_scheduled")
        eventually(lambda: not any(client.info("persistence")[each] for each in busy), 300, 0.2)
    await store.close()


def discharge_all(service):
    ward = service.ward(WARD)
    for patient in ward.get("/patients")["patients"]:
        ward.request("DELETE", f"/patients/{patient['id']}")


async def timed_with_live_beds(service, hospital, title, path, **query):
    """Ask for something, and keep the ward sending until it has come."""
    hospital.tally, began = type(hospital.tally)(), time.perf_counter()

    def ask():
        answer = httpx.get(f"{service.url}/v1/wards/{WARD}/trial/{path}", params=query, timeout=3600, trust_env=False)
        assert answer.status_code < 400, answer.text
        return answer, time.perf_counter() - began

    asking = asyncio.ensure_future(asyncio.to_thread(ask))
    while not asking.done():
        await hospital.run(30)
        # Or their alarms would stay on, and none would be raised to be timed.
        await asyncio.to_thread(discharge_all, service)
    answer, seconds = asking.result()
    print(f"{title}: {seconds:.1f} s, {len(answer.content) / 1e6:.1f} MB")
    for kind in ("alarms", "receipts"):
        print(f"  live {kind} meanwhile: {spread([delay for _, delay in getattr(hospital.tally, kind)])}", flush=True)
    return answer


async def measure(service, options, last_midnight):
    # Each bed has a deep desaturation once in this cycle, so some bed raises an alarm every few seconds.
    values = ({**HEALTHY, "HR": 70 + second % 3, "SpO2": 70 if second < 15 else 98} for second in range(48))
    hospital = Hospital(service.port, list(map(orjson.dumps, values)), options.beds, 1, 1)
    await hospital.run(3)
    earlier = {"to": times.text(last_midnight - 1), "format": "csv"}
    await timed_with_live_beds(service, hospital, "all days but the last, none yet summarised", "report", **earlier)
    report = await timed_with_live_beds(service, hospital, "the whole report, as a page", "report", format="html")
    await timed_with_live_beds(service, hospital, "the review's queue", "review", reviewer="Dr A")
    if options.keep:
        options.keep.write_bytes(report.content)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--beds", type=int, default=24)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--recording", type=Path, help="Take the day from this recording, and not from the simulator.")
    parser.add_argument("--keep", type=Path, help="Write the report here.")
    options = parser.parse_args()
    day, began = Day(options.recording), (times.now() // DAY_MS - options.days) * DAY_MS
    with tempfile.TemporaryDirectory() as folder, ProcessService("--data-dir", folder) as service:
        asyncio.run(seed(Path(folder, "store.url").read_text(), day, options.beds, began, options.days))
        asyncio.run(measure(service, options, began + (options.days - 1) * DAY_MS))


if __name__ == "__main__":
    main()
