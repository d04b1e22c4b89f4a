"""From a sample to a subscriber of the real ntfy server, on loopback: `python -m benchmarks.push`.

Each alarm is accepted by the link in its push, and its patient is then discharged. No phone is in the path.
"""

import argparse
import json
import os
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.services import ProcessService, samples
from tests.test_service.test_delivery.push_services import NO_NTFY, NTFY, NtfyServer

TARGET_MS = 500


def measure(ward, ntfy, count):
    ward.request("PUT", "/phones/Ana/push", {"service": "ntfy", "topic": "ana"}).raise_for_status()
    chance = random.Random(1)
    with ntfy.http.stream("GET", "/ana/json") as subscription:
        events = map(json.loads, subscription.iter_lines())
        for number in range(count):
            # At no fixed phase of the service's own loops.
            time.sleep(chance.uniform(0.02, 0.2))
            began = time.perf_counter()
            ward.send(samples(11, time.time() - 10, f"p{number}", SpO2=70))
            push = next(event for event in events if "SpO2" in event.get("title", ""))
            yield (time.perf_counter() - began) * 1000
            ward.service.http.post(push["actions"][0]["url"]).raise_for_status()
            ward.request("DELETE", f"/patients/p{number}").raise_for_status()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--alarms", type=int, default=500)
    count = parser.parse_args().alarms
    if not NTFY:
        sys.exit(f"This {NO_NTFY}.")
    with (
        tempfile.TemporaryDirectory() as name,
        NtfyServer(Path(name)) as ntfy,
        ProcessService("--data-dir", f"{name}/data", log_level="warning", ntfy_url=ntfy.url) as service,
    ):
        median, p99, worst = np.percentile(list(measure(service.ward("icu"), ntfy, count)), [50, 99, 100])
    print(f"{count} alarms; load average {os.getloadavg()[0]:.1f}")
    print(f"sample to subscriber: median {median:.0f}, p99 {p99:.0f} (target {TARGET_MS}), worst {worst:.0f} ms")
    sys.exit(bool(p99 > TARGET_MS))


if __name__ == "__main__":
    main()
