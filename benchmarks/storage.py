"""What a bed takes in the store: `python -m benchmarks.storage RECORDING...`.

Each recording is one bed of a ward, played on a fake clock. The ward has a policy of escalation, and each alarm that
sounds is acknowledged within a minute, so that every log grows as it does in use.
"""

import argparse
import itertools
import tempfile
from collections import Counter
from pathlib import Path

import redis

from alarms import STANDARD
from service import recordings
from service.store.embedded import EmbeddedStore
from service.store.history import PACK_BYTES
from tests.services import START, ThreadService, eventually

_BATCH_SECONDS = 10
_HISTORY = {"chunk", "chunks"}
_LOGS = {"alarms", "monitor", "events", "audit", "calls", "hour", "limits"}


def batches(path, seconds):
    """The first seconds of a recording, as lists of samples for each `_BATCH_SECONDS`."""
    found, first = [[] for _ in range(seconds // _BATCH_SECONDS)], None
    for time, values in recordings.read(path, STANDARD):
        first = time if first is None else first
        if (elapsed := (time - first) / 1000) >= seconds:
            return found
        if values:
            sample = {"patient": path.name, "time": START + elapsed, "values": values}
            found[int(elapsed // _BATCH_SECONDS)].append(sample)
    raise SystemExit(f"{path} is shorter than --hours")


def play(ward, beds):
    ward.request(
        "PUT", "/escalation", {"steps": [{"to": "everyone", "seconds": {"high": 30, "medium": 60}}]}
    ).raise_for_status()
    for number, together in enumerate(zip(*beds, strict=True)):
        ward.service.clock.seconds += _BATCH_SECONDS
        if batch := list(itertools.chain(*together)):
            ward.send(batch)
        for alarm in ward.alarms() if number % 6 == 0 else ():
            if alarm["priority"] != "low" and alarm["acknowledged_by"] is None:
                ward.request("POST", f"/alarms/{alarm['id']}/acknowledge", {"by": "A. Nurse"}).raise_for_status()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--hours", type=int, default=4, help="of each recording")
    given = parser.parse_args()
    beds = [batches(path, given.hours * 3600) for path in given.recordings]
    with (
        tempfile.TemporaryDirectory() as folder,
        EmbeddedStore(Path(folder)) as store,
        ThreadService(store.url) as service,
        redis.Redis.from_url(store.url, protocol=2) as client,
    ):
        play(service.ward("icu"), beds)
        eventually(lambda: all(client.strlen(key) < PACK_BYTES for key in client.scan_iter("qw:{icu}:recent:*")))
        sizes = Counter()
        for key in client.scan_iter("qw:{icu}:*"):
            sizes[key.decode().split(":")[2]] += client.memory_usage(key, samples=0) or 0
        alarms = [client.hlen(f"qw:{{icu}}:{name}") for name in ("alarms", "monitor")]
    bed_days = len(beds) * given.hours / 24
    history, logs = (sum(sizes[kind] for kind in kinds) for kinds in (_HISTORY, _LOGS))
    print(f"history: {history / bed_days / 1000:.0f} kB a bed-day")
    print(f"logs: {logs / bed_days / 1000:.0f} kB a bed-day:", {kind: round(sizes[kind] / bed_days) for kind in _LOGS})
    print(f"all else: {(sizes.total() - history - logs) / len(beds) / 1000:.0f} kB a bed")
    print("alarms a bed-day: {:.0f}, and {:.0f} of a conventional monitor".format(*(n / bed_days for n in alarms)))


if __name__ == "__main__":
    main()
