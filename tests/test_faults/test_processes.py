"""The service as a process: stopped, killed, on a full disk, and as several workers."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from websockets.exceptions import ConnectionClosed

from service.process import watchdog
from tests.services import ROOT, eventually, receive, samples
from tests.test_faults.processes import Service
from tests.test_faults.wards import conditions, hear, metric, stored

pytestmark = pytest.mark.slow


def test_sigterm_answers_what_was_taken_and_a_kill_keeps_what_staff_did(tmp_path):
    with Service("--data-dir", tmp_path) as service:
        ward, now = service.ward("icu"), int(time.time())
        ward.request("PUT", "/patients/p1/limits", {"HR": {"high": 70}}).raise_for_status()
        ward.send(samples(50, now - 50))
        (alarm,) = (each for each in ward.alarms() if each["condition"] == "high")
        acknowledged = ward.request("POST", f"/alarms/{alarm['id']}/acknowledge").json()
        paused = ward.request("POST", "/patients/p1/pause", {"seconds": 600}).json()
        service.kill()
        service.start()
        ward.send(samples(1, now))
        assert ward.get("/patients/p1") | {"last_sample_at": None} == paused | {"last_sample_at": None}
        (kept,) = (each for each in ward.alarms() if each["id"] == alarm["id"])
        assert (kept["acknowledged_at"], kept["paused_until"]) == (
            acknowledged["acknowledged_at"],
            paused["paused_until"],
        )

        replies = []
        with ward.socket("/ingest") as gateway, ward.socket("/alarms/stream") as stream:
            receive(stream, "snapshot")
            # The second is taken before the first is answered, and ends in an alarm long after the signal.
            busy = samples(7980, now - 8000, "busy") + samples(20, now - 20, "busy", SpO2=70)
            for number, batch in enumerate([samples(1, now + 1), busy, samples(1, now + 2)]):
                gateway.send(json.dumps({"id": number, "samples": batch}))
            eventually(lambda: ward.request("GET", "/patients/busy").is_success)
            service.process.terminate()
            hear(stream, "raised", "low")
            with contextlib.suppress(ConnectionClosed):
                while True:
                    replies.append(json.loads(gateway.recv(60)))
        assert service.process.wait(60) == 0
        assert [(each["accepted"], each["durable"]) for each in replies[:2]] == [(1, True), (8000, True)]
        assert replies[2].get("durable") or replies[2]["status"] == 503


def test_a_full_disk_is_loud_and_loses_nothing(tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    small_disk = ["unshare", "-rm", "sh", "-c", f'mount -t tmpfs -o size=2m tmpfs "{data}" && exec "$@"', "-"]
    try:
        subprocess.run([*small_disk, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("a small tmpfs cannot be mounted here")
    with Service("--data-dir", data, wrapper=small_disk, log=tmp_path / "log") as service:
        ward, now = service.ward("icu"), int(time.time())
        with ward.socket("/alarms/stream") as stream:
            receive(stream, "snapshot")
            assert ward.send(samples(100, now - 300))["durable"]
            ballast = Path(f"/proc/{service.process.pid}/root{data}/ballast")
            with pytest.raises(OSError, match="No space"):
                ballast.write_bytes(bytes(2**21))
            assert ward.send(samples(200, now - 200, SpO2=70))["durable"] is False
            hear(stream, "raised", "store_unavailable")
            assert ("p1", "low") in conditions(ward)
            eventually(lambda: "the disk is full" in service.log.read_text())
            assert not service.ready()
            ballast.unlink()
            eventually(service.ready)
        assert stored(ward) == 300


def test_workers_share_tls_a_store_and_metrics_and_are_restarted_and_end_with_their_parent(tmp_path, tls):
    flags = ("--data-dir", tmp_path, "--workers", 2, "--tls-cert", tls.certificate, "--tls-key", tls.key)
    service = Service(*flags, log=tmp_path / "log")
    service.http.base_url = address = f"https://127.0.0.1:{service.port}"
    with service:
        assert address in service.log.read_text()
        parent, now = psutil.Process(service.process.pid), int(time.time())

        def workers():
            return [child for child in parent.children() if "valkey" not in child.name()]

        def ready():
            return sorted(labels["worker"] for labels, value in metric(service, "quietward_ready") if value)

        eventually(lambda: ready() == ["0", "1"], 200)
        assert len(parent.children()) == 3
        for turn, idle in enumerate(workers()):
            # A new connection, which only the other can accept.
            close_connections(service)
            idle.suspend()
            receipt = service.ward("icu").send(samples(5, now + 5 * turn))
            idle.resume()
            assert receipt["accepted"] == 5

        def accepted():
            return [
                value for labels, value in metric(service, "quietward_samples_total") if labels["outcome"] == "accepted"
            ]

        eventually(lambda: accepted() == [5, 5])
        close_connections(service)
        victim = workers()[0]
        victim.kill()
        eventually(lambda: sorted(accepted()) == [0, 5], 200)
        assert stored(service.ward("icu")) == 10

        survivors, (store,) = workers(), set(parent.children()) - set(workers())
        service.kill()
        eventually(lambda: not any(map(is_alive, survivors)))
        store.kill()


def test_a_failure_of_the_engine_ends_the_process_with_a_failure(tmp_path):
    broken = "from service.engine import core; core.compile_kernels = None; import service.__main__"
    command = [sys.executable, "-c", broken, "serve", "--port", "0", "--data-dir", tmp_path]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert (ended.returncode, "has failed, so it stops" in ended.stderr) == (1, True)
    assert not (tmp_path / "store.pid").exists()


def test_a_frozen_worker_is_killed_and_replaced(tmp_path):
    with Service("--data-dir", tmp_path, "--workers", 2, watchdog_seconds=5, log=tmp_path / "log") as service:

        def watched():
            descendants = psutil.Process(service.process.pid).children(recursive=True)
            with contextlib.suppress(psutil.NoSuchProcess):
                return [each.parent() for each in descendants if watchdog.__file__ in each.cmdline()]
            return []

        eventually(lambda: len(watched()) == 2, 200)
        frozen = watched()[0]
        frozen.suspend()
        eventually(lambda: not is_alive(frozen))
        eventually(lambda: len(watched()) == 2, 200)
        assert f"process {frozen.pid} did no work for 5 s" in service.log.read_text()


def test_a_process_whose_engine_has_stalled_is_killed(tmp_path, server):
    stalled = "from service.engine import core; core.Engine.stalled = True; import service.__main__"
    command = [sys.executable, "-c", stalled, "serve", "--port", "0", "--redis-url", server.url]
    environment = {**os.environ, "QUIETWARD_WATCHDOG_SECONDS": "1"}
    ended = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=120)
    assert (ended.returncode, "did no work" in ended.stderr) == (-signal.SIGKILL, True)


def close_connections(service):
    service.http.get("/healthz", headers={"Connection": "close"})


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
