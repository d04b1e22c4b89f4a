"""A program written against a release keeps working: all that the release offered is still there."""

import json
from pathlib import Path

import pytest

from tests import offered

RELEASED = json.loads((Path(__file__).parent / "data" / "offered.json").read_text())


def accepts(now, before):
    """Whether every call that fitted the parameters `before` fits those of `now`."""
    positional = [each for each in before if each.startswith("positional")]
    in_place = [each.rstrip("=") for each in now[: len(positional)]] == [each.rstrip("=") for each in positional]
    kept = all(each in now or f"{each}=" in now for each in before)
    optional = all(each in before or each.endswith("=") or each.startswith("var_") for each in now)
    return in_place and kept and optional


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        (["positional a", "positional b=", "positional c="], True),
        (["positional a=", "positional b="], True),
        (["positional a", "positional b"], False),
        (["positional a", "positional c=", "positional b="], False),
        (["positional a", "positional b=", "keyword_only c"], False),
        (["positional a"], False),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(now, fits):
    assert accepts(now, ["positional a", "positional b="]) is fits


def test_names_and_signatures():
    now = offered.names()
    assert [name for name in RELEASED["names"] if name not in now] == []
    assert [name for name, before in RELEASED["names"].items() if before and not accepts(now[name], before)] == []


@pytest.mark.parametrize("kind", offered.LISTS)
def test_nothing_released_is_gone(kind):
    assert set(RELEASED[kind]) - set(offered.LISTS[kind]()) == set()
