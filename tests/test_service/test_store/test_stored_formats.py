"""Stores that released versions wrote. Never regenerate one: when a format changes, add the next.

python -m tests.test_service.test_store.test_stored_formats tests/data/stores/store-N
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import redis

from service.store.embedded import EmbeddedStore
from service.store.operations import backups
from tests.services import HEALTHY, ROOT, START, Clock, eventually, quietward
from tests.test_service.test_gateways.test_hl7.feeds import Sender, mllp_service, oru

# Spelt out, so that tuning the default profile does not change what the stored filters continue as.
_FILTER = {"method": "aotrm_ls", "min_width": 40, "max_width": 100, "test_size": 20, "range_size": 20}
PROFILES = {"kept": {"filters": {"default": _FILTER}, "trends": {"HR": {"rise": 30, "seconds": 300}}}}
SECONDS = 700
READS = [
    "/patients",
    "/alarms",
    "/alarms/log",
    "/alarms/monitor",
    "/audit",
    "/patients/p1/history",
    "/patients/gone/history",
    "/patients/fast/history",
    "/patients/p1/limits/history",
    f"/report?from={START}",
]


def stream(ward, seconds):
    """Noisy vitals, whose saturation falls near the end of the stored stretch and stays down."""
    for second in seconds:
        noise = np.random.default_rng(second).normal(0, 1.5, len(HEALTHY))
        values = {name: round(value + off) for (name, value), off in zip(HEALTHY.items(), noise, strict=True)}
        values["SpO2"] -= 13 * (second > SECONDS - 60)
        ward.service.clock.seconds = START + second
        ward.send({"patient": "p1", "time": START + second, "values": values})


def answers(ward, paths):
    return {path: ward.service.http.get(ward.path + path).raise_for_status().json() for path in paths}


def continuation(ward):
    stream(ward, range(SECONDS, SECONDS + 10))
    return ward.get("/patients/p1/history", **{"from": START + SECONDS})


def includes(found, stored):
    """Whether an answer has all that it had. Later versions may add fields."""
    if isinstance(stored, dict):
        return all(key in found and includes(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(includes, found, stored))
    return found == stored


@pytest.mark.parametrize("name", ["store-1", "store-2", "store-3"])
def test_a_released_store_opens_whole_and_carries_on(name, tmp_path):
    stored = json.loads((ROOT / f"tests/data/stores/{name}.json").read_text())
    backups.restore(ROOT / f"tests/data/stores/{name}.rdb", tmp_path)
    clock = Clock()
    clock.seconds = START + SECONDS - 1
    with EmbeddedStore(tmp_path) as store, mllp_service(store.url, clock, profiles=PROFILES) as service:
        ward = service.ward("icu")
        assert ward.request("GET", "/alarms").status_code == 401
        service.http.headers["Authorization"] = f"Bearer {stored['token']}"
        for path, answer in answers(ward, stored["answers"]).items():
            assert includes(answer, stored["answers"][path]), path
        assert includes(continuation(ward), stored["continuation"])
        assert ward.get("/patients/p1")["staff_limits"]["HR"] == {"high": 110}
        assert includes(ward.alarms(), stored["answers"]["/alarms"]["alarms"])

        with Sender(service) as sender:
            sender.send(oru("west^^3", "next", clock.seconds))
        eventually(lambda: [each["id"] for each in service.ward("west").get("/patients")["patients"]] == ["next"])


def write(target):
    with (
        tempfile.TemporaryDirectory() as folder,
        EmbeddedStore(Path(folder)) as store,
        mllp_service(store.url, profiles=PROFILES) as service,
        redis.Redis.from_url(store.url) as client,
    ):
        ward = service.ward("icu")
        ward.play(20, "gone", HR=30, NIBP_S=110)
        ward.request("DELETE", "/patients/gone")
        ward.request("PUT", "/patients/p1", {"bed": "Bed 1", "profile": "kept"})
        ward.request("PUT", "/patients/p1/limits", {"HR": {"high": 110}})
        stream(ward, range(SECONDS - 7))
        ward.request("PUT", "/patients/p1/limits", {"RESP": {"high": 35}})
        ward.request("POST", f"/alarms/{ward.alarms()[0]['id']}/acknowledge", {"by": "station 1"})
        ward.request("POST", "/patients/p1/pause")
        for second in range(SECONDS - 7, SECONDS):
            stream(ward, [second])
            fast = {"patient": "fast", "time": START + second + 900, "source": "oximeter", "interval": 1}
            ward.request("POST", "/samples", {**fast, "values": {"SpO2": 97}})
        ward.request("POST", "/patients/fast/standby", {"variables": ["SpO2"]})
        ward.send({"patient": "p1", "time": START + 0.5, "values": {"HR": 71.25}})
        with Sender(service) as sender:
            sender.send(oru("west^^3", "first", service.clock.seconds))
        command = quietward("token", "create", "fixture", "--role", "admin", "--data-dir", folder)
        token = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.strip()
        service.http.headers["Authorization"] = f"Bearer {token}"
        eventually(lambda: client.keys("*:chunk:*"))
        for key in client.scan_iter():
            client.persist(key)
        backups.back_up(Path(folder), target.with_suffix(".rdb"))
        stored = {"token": token, "answers": answers(ward, READS), "continuation": continuation(ward)}
        target.with_suffix(".json").write_text(json.dumps(stored, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
