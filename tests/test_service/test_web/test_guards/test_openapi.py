"""Schemathesis against the OpenAPI document. FUZZ_EXAMPLES=200 makes a longer run."""

import os
import subprocess
import sys

import pytest

from tests.services import START, samples

# Half of the requests go to a patient who exists, since a 404 tries little.
CONFIG = """
[dictionaries.wards]
values = ["icu"]
[dictionaries.patients]
values = ["p1"]
[parameters]
"path.ward" = { dictionary = "wards", probability = 0.8 }
"path.patient" = { dictionary = "patients", probability = 0.8 }
"""


@pytest.mark.slow
def test_no_request_gets_a_server_error(locked, tmp_path):
    locked.ward("icu").send(samples(100, START - 100, SpO2=70))
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    examples = os.environ.get("FUZZ_EXAMPLES")
    options = {
        "--header": f"Authorization: Bearer {locked.secrets['admin']}",
        "--checks": "not_a_server_error",
        "--phases": "examples,coverage,fuzzing" if examples else "examples,fuzzing",
        "--max-examples": examples or "3",
        "--seed": "1",
        "--generation-database": "none",
        "--suppress-health-check": "all",
        # An event stream never ends.
        "--exclude-path-regex": "/events$",
    }
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{locked.url}/openapi.json"]
    command += [word for option in options.items() for word in option]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env={**os.environ, "NO_PROXY": "*"})
    print(run.stdout, run.stderr)
    assert run.returncode == 0 and " passed" in run.stdout
    assert "quietward_internal_errors_total 0.0" in locked.http.get("/metrics").text
