import os
import re
import signal
import socket
import subprocess
import time
from pathlib import Path

import psutil
import pytest

from service.commands.demo import launch
from service.settings import Settings
from tests.services import ROOT, Endpoint, eventually, quietward, samples


@pytest.mark.slow
def test_the_demo_rings_with_no_noise_and_leaves_nothing(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("d")
    command, environment = quietward("demo", "--port", 0, "--beds", 14), {**os.environ, "TMPDIR": str(scratch)}
    with subprocess.Popen(
        command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as demo:
        try:
            service = Endpoint(int(re.search(r"http://127.0.0.1:(\d+)", demo.stdout.readline())[1]))
            next(line for line in demo.stdout if "is live" in line)
            with service.http:
                ward = service.ward("demo")
                eventually(lambda: len(ward.get("/patients/sim-14/history", max_points=5000)["time"]) > 601)
                beds, log = ward.get("/patients")["patients"], ward.get("/alarms/log")["alarms"]
                # Sooner than the simulator's first event.
                ward.send(samples(12, int(time.time()) - 12, "visitor", SpO2=70))
                assignments = eventually(lambda: ward.get("/assignments")["assignments"][13:])
            lines = (line.split(maxsplit=1)[1] for line in demo.stdout if "visitor" in line)
            call, alarm = sorted([next(lines), next(lines)])
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(signal.SIGINT)
        assert (demo.communicate(timeout=60)[1], demo.returncode) == ("", 0)
    assert alarm.startswith("visitor  raised       high    SpO2 low: 70 % (limit 80)")
    assert call == "visitor  calling      high    Charge nurse, Nurse A, Nurse B\n"
    assert [(each["bed"], each["nurse"], each["backup"]) for each in assignments] == [("Bed 14", "Nurse B", "Nurse A")]
    assert [each["bed"] for each in beds] == [f"Bed {number:02}" for number in range(1, 15)]
    assert {alarm["condition"] for alarm in log} <= {"low", "high"}
    assert children and not any(child.is_running() for child in children)
    assert not list(scratch.iterdir())


def test_only_a_port_that_was_not_given_is_replaced():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert launch._for_demo(Settings.model_construct(set(), port=port), Path()).port == 0
        assert launch._for_demo(Settings(port=port), Path()).port == port


@pytest.mark.parametrize(("terminal", "display"), [(True, ":0"), (True, ""), (False, ":0")])
def test_the_browser_needs_a_desktop_and_a_terminal(monkeypatch, terminal, display):
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.setattr("sys.stdout.isatty", lambda: terminal)
    monkeypatch.setenv("DISPLAY", display)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert launch._has_desktop() == (terminal and bool(display))
