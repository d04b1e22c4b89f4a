"""The bill of materials and the version, which a hospital's security review asks for."""

import json
import tomllib
from importlib import metadata

import redis
from cyclonedx.schema import SchemaVersion
from cyclonedx.validation.json import JsonStrictValidator
from typer.testing import CliRunner

from service.commands.cli import app
from tests.services import ROOT

VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def test_the_bill_of_materials_is_valid_and_has_what_runs(tmp_path, store):
    assert CliRunner().invoke(app, ["sbom", "-o", str(tmp_path / "bom.json")]).exit_code == 0
    text = (tmp_path / "bom.json").read_text()
    assert JsonStrictValidator(SchemaVersion.V1_6).validate_str(text) is None
    bom = json.loads(text)
    versions = {each["name"]: each["version"] for each in bom["components"]}
    # One that is needed directly, one through another package, and one through another's extra.
    assert all(versions[name] == metadata.version(name) for name in ("fastapi", "llvmlite", "hiredis"))
    assert {"cpython", "swagger-ui-dist", "redoc"} <= versions.keys()
    assert not {"pytest", "ruff", "playwright"} & versions.keys()
    with redis.Redis.from_url(store.url) as server:
        assert versions["valkey"] == server.info()["valkey_version"]
    references = {"quietward", *(each["bom-ref"] for each in bom["components"])}
    assert {"quietward"}.union(*(each["dependsOn"] for each in bom["dependencies"])) == references
    assert bom["metadata"]["component"]["version"] == VERSION


def test_the_command_the_api_and_the_metrics_give_one_version(service, ward):
    assert CliRunner().invoke(app, ["--version"]).stdout == f"quietward {VERSION}\n"
    assert service.http.get("/v1/version").json() == {"version": VERSION}
    assert service.http.get("/openapi.json").json()["info"]["version"] == VERSION
    assert ward.get("/fhir/metadata")["software"]["version"] == VERSION
    assert f'quietward_build_info{{version="{VERSION}"}} 1.0' in service.http.get("/metrics").text
