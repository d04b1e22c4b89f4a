"""Other people's data, which lives beside the checkout and is never committed."""

import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("SHARED_DIR", Path(__file__).parents[2] / "shared"))


def shared_file(name):
    """The path of a shared file; skips the test where it is absent."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"{name} is third-party data and is not in {SHARED}")
    return path
