import struct
import zlib

import numpy as np
import pytest

import filters
from tests.test_filters.signals import assert_same, signal


def used(kind="tied", **parameters):
    block = filters.AdaptiveTrmLs(variables=3, **parameters)
    block.run(signal(kind, 150))
    return block


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def test_the_format_stays_readable():
    state = sealed(
        b"QWF\x01"
        + bytes.fromhex("037e78b367797f97")
        + struct.pack("<BI3d5h", 2, 5, 9, 6, 5, 600, 610, -32768, 630, 640)
    )
    pulse = filters.AdaptiveTrmLs(1, 5, 8, recent_size=5, min_present=3, critical_values=lambda n, m: m)
    pulse.restore(state)
    assert pulse.save() == state
    estimate = pulse.update(65)
    assert (estimate.level, estimate.slope, estimate.width) == (65, 1, 6)


@pytest.mark.parametrize(
    ("name", "parameters", "fingerprint"),
    [
        ("aotrm_ls", {"variables": 3}, "de9788366f6a97ed"),
        ("aotrm_ls", {"variables": 2, "min_width": 20, "max_width": 300, "test_size": 150}, "b2f051e93907877a"),
        ("aorm", {}, "50c10037bb2a6bdb"),
        ("trm_ls", {"variables": 3}, "b4c192ae11d1a07a"),
    ],
)
def test_fingerprints_stay_as_they_are_in_stores(name, parameters, fingerprint):
    assert filters.create(name, **parameters).save()[4:12].hex() == fingerprint


@pytest.mark.parametrize("recent_size", [15, 50])
def test_readings_that_only_decide_presence_are_saved(recent_size):
    parameters = {"min_width": 8, "max_width": 20, "recent_size": recent_size, "min_present": recent_size * 2 // 3}
    steady = filters.AdaptiveTrmLs(2, **parameters)
    for row in signal("gappy", 200, 2):
        resumed = filters.AdaptiveTrmLs(2, **parameters)
        resumed.restore(steady.save())
        assert_same(resumed.update(row), steady.update(row))


def test_monitors_numbers_take_two_bytes_and_only_the_window_in_use_is_kept():
    assert len(used("tenths", max_width=300).save()) < 50 + 2 * 3 * 100


@pytest.mark.parametrize("value", [3276.7, 3276.8, -3276.8, 0.05, 1e100, 5e-324])
def test_readings_at_the_edge_of_the_short_form_survive(value):
    saved, restored = filters.create("rm", width=3), filters.create("rm", width=3)
    saved.run([value] * 3)
    restored.restore(saved.save())
    assert restored.update(np.nan).level == value


def test_any_damage_is_refused_and_changes_nothing():
    block = used()
    state = block.save()
    flipped = [state[:i] + bytes([state[i] ^ 1]) + state[i + 1 :] for i in range(len(state))]
    for damaged in [*flipped, *(state[:i] for i in range(len(state))), state + b"\0", sealed(state[:-6])]:
        with pytest.raises(ValueError, match="state"):
            block.restore(damaged)
    assert block.save() == state


def test_a_later_version_is_refused():
    with pytest.raises(ValueError, match="version 2"):
        used().restore(sealed(b"QWF\x02" + used().save()[4:-4]))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("aorm", {}),
        ("rm", {}),
        ("aotrm_ls", {"variables": 2}),
        ("aotrm_ls", {"max_width": 101}),
        ("aotrm_ls", {"range_size": 19}),
        ("aotrm_ls", {"search": "linear"}),
        ("aotrm_ls", {"critical_values": filters.hypergeometric()}),
    ],
)
def test_another_filters_state_is_refused(name, change):
    with pytest.raises(ValueError, match="other parameters"):
        filters.create(name, **{"variables": 3} | change).restore(used().save())


def test_restoring_replaces_all_that_a_filter_had_seen():
    block, data = used("noisy"), signal("gappy", 200)
    block.restore(filters.AdaptiveTrmLs(variables=3).save())
    assert_same(block.run(data), filters.AdaptiveTrmLs(variables=3).run(data))
