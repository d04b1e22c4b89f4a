"""What cannot be run without Docker or systemd is held to the code that it describes."""

import json
import re
import shutil
import subprocess
import sys

import pytest
import yaml

from service import settings
from tests.services import ROOT, ThreadService, free_port
from tests.test_faults.processes import Service
from tests.test_faults.stores import Certificates

DEPLOY = ROOT / "deploy"


def test_compose_has_no_default_secret_and_opens_only_the_proxy():
    text = (ROOT / "docker-compose.yml").read_text()
    services = yaml.safe_load(text)["services"]
    optional = {"HTTPS_PORT", "MLLP_PORT", "NTFY_PORT", "FRONT_NETWORK"}
    assert {name for name, required in re.findall(r"\$\{(\w+)(:\?)?", text) if not required} == optional
    assert [name for name, service in services.items() if "ports" in service] == ["proxy", "ntfy"]
    assert services["ntfy"]["profiles"] == ["ntfy"]
    assert re.findall(r" (\S+):8000", (DEPLOY / "haproxy.cfg").read_text()) == ["replica-1", "replica-2"]
    assert "depends_on" not in services["proxy"]
    for service in services.values():
        assert "healthcheck" in service or "HEALTHCHECK" in (ROOT / service["build"]["dockerfile"]).read_text()
        assert all((ROOT / each.split(":")[0]).is_file() for each in service.get("volumes", ()) if each.startswith("."))


def test_every_variable_in_the_files_is_a_setting():
    text = "".join(
        path.read_text() for path in (ROOT / "docker-compose.yml", DEPLOY / "Dockerfile", *DEPLOY.glob("*.yml"))
    )
    names = {name.lower() for name in re.findall(r"QUIETWARD_(\w+)", text)}
    assert set() < names <= {*settings.Settings.model_fields, "config"}


def test_the_image_compiles_the_kernels_as_a_user_who_is_not_root():
    text = (DEPLOY / "Dockerfile").read_text()
    (code,) = re.findall(r'^RUN python -c "(.*)"$', text.partition("\nUSER 10001\n")[2], re.MULTILINE)
    exec(code, {})


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["http", "https"])
def test_the_images_health_check_uses_no_proxy_and_follows_the_settings(store, tmp_path, scheme):
    (command,) = re.findall(r'^ +CMD (\["python".*)$', (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    tls, config = Certificates(tmp_path), tmp_path / "quietward.toml"
    service = Service(redis_url=store.url, tls_cert=tls.certificate, tls_key=tls.key, https=scheme == "https")
    service.http.base_url = f"{scheme}://127.0.0.1:{service.port}"
    config.write_text(f"port = {service.port}")
    environment = dict.fromkeys(["http_proxy", "https_proxy"], f"http://127.0.0.1:{free_port()}")
    environment |= {"QUIETWARD_PORT": f"tcp://127.0.0.1:{free_port()}", "QUIETWARD_CONFIG": str(config)}

    def status():
        return subprocess.run([sys.executable, *json.loads(command)[1:]], cwd=ROOT, env=environment).returncode

    assert status() == 1
    with service:
        assert status() == 0


def test_the_variables_that_kubernetes_sets_for_services_are_no_settings(monkeypatch):
    for service in ("QUIETWARD", "QUIETWARD_MLLP", "QUIETWARD_REDIS"):
        for name in ("PORT", "PORT_8000_TCP"):
            monkeypatch.setenv(f"{service}_{name}", "tcp://127.0.0.1:8000")
        for name in ("SERVICE_HOST", "SERVICE_PORT", "SERVICE_PORT_HTTP", "PORT_8000_TCP_PORT", "PORT_8000_TCP_ADDR"):
            monkeypatch.setenv(f"{service}_{name}", "8000")
    monkeypatch.setenv("QUIETWARD_WORKERS", "3")
    given = settings.load()
    assert (given.port, given.mllp_port, given.workers) == (8000, None, 3)


def test_the_alert_rules_name_metrics_that_exist(store):
    destination = {"name": "pager", "url": f"mllp://127.0.0.1:{free_port()}"}
    with ThreadService(store.url, destinations=[destination]) as service:
        offered = set(re.findall(r"# TYPE (\w+)", service.http.get("/metrics").text))
    rules = yaml.safe_load((DEPLOY / "prometheus" / "rules.yml").read_text())["groups"][0]["rules"]
    used = {name.removesuffix("_bucket") for rule in rules for name in re.findall(r"quietward_\w+", rule["expr"])}
    assert set() < used <= offered


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
@pytest.mark.parametrize("command", ["check config prometheus.yml", "test rules rules_test.yml"])
def test_prometheus_accepts_the_rules_and_fires_them(command):
    verdict = subprocess.run(["promtool", *command.split()], cwd=DEPLOY / "prometheus", capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "quietward.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/quietward/bin/quietward", sys.executable))
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verdict.returncode, unit.name in verdict.stderr) == (0, False), verdict.stderr
