"""The tests can fail: with a guarantee's rule switched off, the checker reports that guarantee."""

from dataclasses import asdict

import pytest

from alarms.limits import overlaid
from tests.test_alarms.test_guarantees.bedside import DEAF
from tests.test_alarms.test_guarantees.life import ECG, LINE, OXIMETER, Device, Life, Spell, pressure


def nothing(*_):
    return None


def nothing_due(*_):
    return {}, None


def store_every_field(base, before, fields, variable):
    return asdict(overlaid(base, {**before, **fields}))


def life(seconds, variables, *spells, actions=(), **device):
    return Life(seconds, (Device(variables, **device),), spells, actions, DEAF)


# The guarantee, what is replaced in `alarms` and by what, and a life that needs it.
SWITCHES = [
    (1, "rules.extreme.Extreme.judge", nothing, life(30, OXIMETER, Spell(10, 12, {"SpO2": 70}))),
    (1, "rules.extreme.Crisis.judge", nothing, life(50, LINE, Spell(10, 35, pressure(240)))),
    (1, "rules.extreme.Apnoea.judge", nothing, life(40, ("RESP",), Spell(10, 25, {"RESP": 0}))),
    (2, "rules.bounded.Bounded.judge", nothing, life(65, OXIMETER, Spell(10, 50, {"SpO2": 89}))),
    (3, "rules.repeats.Repeats.total_ms", 10**9, life(130, OXIMETER, Spell(10, 15, {"SpO2": 85}, 30, 9))),
    (3, "rules.repeats.ExtremeRepeats.total_ms", 10**9, life(60, ECG, Spell(10, 9, {"HR": 0}, 30, 9))),
    (4, "rules.worse.Worse.judge", nothing, life(50, ECG, Spell(10, 20, {"HR": 37}), Spell(30, 20, {"HR": 0}))),
    (5, "rules.lost.Lost.review", nothing_due, life(40, ECG + OXIMETER, Spell(10, 30, {"SpO2": 0}))),
    (
        6,
        "rules.technical.unjudged.Unjudged.hear",
        nothing,
        life(50, ECG, Spell(15, 12, {"HR": 0}), outages=((14, 14, "newest first"),)),
    ),
    (7, "rules.absent_or_frozen.Awaited.review", nothing_due, Life(310, ())),
    (7, "rules.evaluator.frozen", nothing, life(330, LINE, Spell(0, 330, pressure(120)), every=5)),
    (7, "rules.standby.Standbys.ended_by", lambda *_: [], life(140, ECG, actions=((5, "stand_by"),))),
    (
        8,
        "patient.changed_fields",
        store_every_field,
        life(5, OXIMETER, actions=[(at, "set_limits", {"SpO2": {"low": low}}) for at, low in ((1, 60), (2, 90))]),
    ),
    (9, "rules.channels.Channel.patience_ms", 15_000, life(130, ECG, batch=30)),
    (
        10,
        "rules.quiet.Unrecovered.judge",
        nothing,
        life(70, OXIMETER, Spell(10, 12, {"SpO2": 70}), Spell(22, 10, {"SpO2": 85})),
    ),
]


@pytest.mark.parametrize(("guarantee", "name", "replacement", "needs_it"), SWITCHES, ids=[each[1] for each in SWITCHES])
def test_the_checker_reports_a_guarantee_that_is_switched_off(monkeypatch, guarantee, name, replacement, needs_it):
    needs_it.checked()
    monkeypatch.setattr(f"alarms.{name}", replacement)
    assert {broken.guarantee for broken in needs_it.live().broken} == {guarantee}
