"""One use of each dependency. `make test-lowest` runs this on the lowest versions allowed, with no tool but pytest."""

import json
import re
import socket
import subprocess
import time
import tomllib

import openpyxl
import pytest
import typer.main
from typer.testing import CliRunner

from service.commands.cli import app
from tests.services import ROOT, ProcessService, free_port, quietward, receive, samples
from tests.test_faults.wards import hear


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands, "token create"])
def test_each_command_has_help(command):
    assert "Usage" in run(*command.split(), "--help")


def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert run("--version") == f"quietward {version}\n"


@pytest.mark.slow
def test_a_workbook_is_filtered_and_plotted(tmp_path):
    book = openpyxl.Workbook()
    for row in [("time", "HR"), *((second, 70 + second % 3) for second in range(120))]:
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    run("filter", tmp_path / "in.xlsx", "--output", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 121
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_service_takes_samples_and_rings_on_each_transport(tmp_path):
    mllp_port, now = free_port(), int(time.time())
    with ProcessService("--data-dir", tmp_path / "data", "--mllp-port", mllp_port) as service:
        ward = service.ward("icu")
        assert ward.send(samples(10, now - 30))["durable"]
        with ward.socket("/alarms/stream") as stream, ward.socket("/ingest") as gateway:
            receive(stream, "snapshot")
            gateway.send(json.dumps({"id": 1, "samples": samples(20, now - 20, SpO2=70)}))
            assert receive(gateway)["durable"]
            assert hear(stream, "raised", "low")["alarm"]["variable"] == "SpO2"
        with service.http.stream("GET", f"{ward.path}/alarms/events") as events:
            assert "event: snapshot" in events.iter_lines()
        assert ward.request("PUT", "/patients/p1/limits", {"HR": {"high": "high"}}).status_code == 422
        assert len(ward.get("/patients/p1/history")["time"]) == 30

        with socket.create_connection(("127.0.0.1", mllp_port), 60) as monitor:
            segments = ["MSH|^~\\&|M||||||ORU^R01|1|P|2.6", "PID|||p2", "PV1||I|icu^^2", "OBX|1|NM|8867-4^^LN||72"]
            monitor.sendall(b"\x0b%b\r\x1c\r" % "\r".join(segments).encode())
            assert b"MSA|AA" in monitor.recv(4096)

        for path in ("/", "/metrics", "/openapi.json", f"{ward.path}/fhir/metadata"):
            service.http.get(path).raise_for_status()
        links = re.findall(r'(?:src|href)="([^"]+)"', service.http.get("/docs").text)
        assert len(links) == 3
        assert all(link.startswith("/static/") and service.http.get(link).is_success for link in links)
        subprocess.run(
            quietward("backup", tmp_path / "ward.rdb", "--data-dir", tmp_path / "data"), cwd=ROOT, check=True
        )
    assert "1 ward" in run("restore", tmp_path / "ward.rdb", "--data-dir", tmp_path / "restored")
