"""The kernel cache, seen from fresh processes that run a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest

from filters.kernels import compiling

# Each test compiles in processes of its own.
pytestmark = pytest.mark.slow

CALLER = """
from filters.callee import answer
from filters.kernels.compiling import entry

@entry
def ask():
    return answer()

print(ask(), sum(ask.stats.cache_hits.values()))
"""
CALLEE = """
from filters.kernels.compiling import kernel

@kernel
def answer():
    return {}
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "filters"
    (folder / "kernels").mkdir(parents=True)
    shutil.copy(compiling.__file__, folder / "kernels")
    (folder / "__init__.py").touch()
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(1))
    return folder


def ask(package):
    """The answer, and whether it came from the cache."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment["XDG_CACHE_HOME"] = environment["HOME"] = str(package / "caller.py")  # no folder can be made there
    command = [sys.executable, "-B", "-m", "filters.caller"]
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).split()


def test_the_cache_is_used_until_a_callee_changes(package):
    assert [ask(package), ask(package)] == [["1", "0"], ["1", "1"]]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert ask(package) == ["2", "0"]


def test_kernels_run_with_nowhere_to_cache(package):
    (package / "__pycache__").touch()  # stops even root from writing there
    assert ask(package) == ["1", "0"]
