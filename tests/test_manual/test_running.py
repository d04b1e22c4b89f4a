"""Runs the manual's examples as a reader would, against a real service and on made-up recordings."""

import doctest
import os
import re
import shlex
import subprocess
import sys
import time
from itertools import islice, pairwise

import pytest

from service.simulator import ward
from tests.services import ROOT, START, ProcessService, free_port, samples
from tests.test_manual import pages

pytestmark = pytest.mark.slow

# Commands that end by themselves, and need nothing but a service or the files that `folder` makes.
RUNNABLE = re.compile(r"curl (?!.*(-N|--cacert|\$TOKEN))|quietward (filter|inspect|evaluate|export|methods)", re.S)
# A Python example with one of these needs something that only the reader has.
NEEDS_THE_READER = ("example.org", "Webhook(secret)")
ENDLESS = ("while True", "async for")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A function that points an example at a running service, in place of the manual's ports."""
    mllp, data = free_port(), tmp_path_factory.mktemp("data")
    with ProcessService("--data-dir", data, "--mllp-port", mllp, "--mllp-ward", "icu") as service:
        # The trial's guide exports and erases a patient who has left.
        past = samples(120, int(time.time()) - 3600, "p4")
        service.ward("icu").send([{**each, "history": True} for each in past])
        yield lambda code: re.sub(
            r"(localhost|127\.0\.0\.1):8000", f"127.0.0.1:{service.port}", code.replace(", 2575", f", {mllp}")
        )


@pytest.fixture
def folder(tmp_path):
    """A folder with the recordings, logs and capture that the examples name."""
    readings = list(islice(ward(1)[0].samples(), 900))
    names = ["HR", "SpO2", "ABP_S", "ABP_M", "ABP_D"]
    rows = [
        ["time", *names],
        *([START + at, *(each[name] or "" for name in names)] for at, each in enumerate(readings)),
    ]
    for bed in ("bed1", "bed2", "bed4", "bed7", "flow"):
        (tmp_path / f"{bed}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    for bed in ("bed1", "bed2", "bed7"):
        log = f"start,end,kind,text\n{START + 610},{START + 700},ALARM,** SpO2 86 < 90\n"
        (tmp_path / f"{bed}_log.csv").write_text(log)
    (tmp_path / "capture.hl7").write_text(
        "MSH|^~\\&|MONITOR||||||ORU^R01|1|P|2.6\rPID|||p1\rPV1||I|icu^^4\rOBX|1|NM|8867-4^HR^LN||72|/min|||||R\r"
    )
    return tmp_path


def start(arguments, folder):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1", "no_proxy": "*"}
    return subprocess.Popen(arguments, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def can_run(command, folder):
    """Whether a command reaches only the manual's own service, and reads only files that are there."""
    words = shlex.split(command, comments=True)
    if words[0] == "curl" or "--url" in words:
        return any(re.match(r"(http://)?(localhost|127\.0\.0\.1):8000(/|$)", word) for word in words)
    written = ("-o", "--alarms", "--plot", "--html", "--json")
    read = [word for flag, word in pairwise(words) if "." in word and flag not in written]
    return all((folder / word).exists() for word in read)


def with_examples(language):
    return pytest.mark.parametrize(
        "page", [each for each in pages.PAGES if pages.blocks(each, language)], ids=pages.name
    )


@with_examples("sh")
def test_the_shell_commands_succeed(page, served, folder):
    commands = [each for each in pages.shell_commands(page) if RUNNABLE.match(each) and can_run(each, folder)]
    if not commands:
        pytest.skip("its commands need a real site, or other people's recordings")
    # An example of an error is followed by that error.
    shown = "".join(pages.blocks(page, "json"))
    prelude = (
        f'quietward() {{ "{sys.executable}" -m service "$@"; }}; curl() {{ command curl -sS --fail-with-body "$@"; }}'
    )
    for command in commands:
        # Scoring the simulated patients as well would take most of the time.
        command = command.replace("quietward evaluate", "quietward evaluate --hours 0")
        with start(["bash", "-c", f"{prelude}\n{served(command)}"], folder) as process:
            output = process.stdout.read()
        error = re.search(r'"detail": ?(".*?")', output)
        assert process.returncode == 0 or (error and error[1] in shown), f"{command}\n{output}"


@with_examples("python")
def test_the_python_examples_run(page, served, folder):
    script = ""
    for block in pages.blocks(page, "python"):
        if block.startswith(">>>"):
            test = doctest.DocTestParser().get_doctest(block, {}, pages.name(page), None, 0)
            assert doctest.DocTestRunner().run(test).failed == 0
        elif not any(words in block for words in NEEDS_THE_READER):
            # One that imports nothing goes on from the one before.
            script = served(block) if "import " in block else script + served(block)
            with start([sys.executable, "-c", script], folder) as process:
                if any(words in block for words in ENDLESS):
                    first_line = process.stdout.readline()
                    process.kill()
                    assert "snapshot" in first_line, block
                else:
                    process.communicate()
                    assert process.returncode == 0, block
