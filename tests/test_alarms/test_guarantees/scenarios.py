"""Generated ward life: each seed gives one bed's devices, what happens to its patient, and what staff do."""

import random

from alarms.profiles import DEFAULT
from tests.test_alarms.test_guarantees.bedside import CHEAP, DEAF
from tests.test_alarms.test_guarantees.life import (
    BACKLOGS,
    ECG,
    LINE,
    MONITOR,
    OXIMETER,
    UNSENT,
    Device,
    Life,
    Spell,
    pressure,
)

SHORTEST_SECONDS = 600
ARREST = {"HR": 0, "PULSE": 0, "SpO2": 0, "RESP": 0, **dict.fromkeys(LINE, 20)}
EVENTS = [
    ARREST,
    ARREST,
    {"HR": 0},
    {"HR": 0, "PULSE": None, "SpO2": None},
    {"HR": 28, **pressure(75)},
    *({"HR": rate, "PULSE": rate} for rate in (20, 37, 47, 125, 155, 190)),
    {"HR": None, "PULSE": 30},
    {"HR": (72, 25), "PULSE": (72, 25)},
    *({"SpO2": level} for level in (55, 70, 79, 85, 89, (97, 60))),
    *(pressure(systolic) for systolic in (45, 65, 85, 170, 232, 260)),
    {"ABP_S": UNSENT, "ABP_D": None, "ABP_M": 35},
    {"ABP_S": 280, "ABP_M": 278, "ABP_D": 275},
    {"ABP_S": 2, "ABP_M": 0, "ABP_D": -3},
    *({"RESP": rate} for rate in (0, 0, 5, 45)),
    {"RESP": 0, "SpO2": (95, 75)},
    *({"NIBP_S": systolic} for systolic in (50, 85, 164, 200)),
]
FROZEN = {"HR": 70, "PULSE": 70, "SpO2": 99, "RESP": 12, "TEMP": 37, **pressure(110)}
SENSORS = [ECG, OXIMETER, LINE, ("RESP",), ("ABP_S", "ABP_D"), ("TEMP",)]
LIMITS = [
    *({"SpO2": {"low": low}} for low in (60, 84, 88, 90, 94)),
    *({"HR": fields} for fields in ({"low": 35}, {"low": 50}, {"high": 160}, {"high": 120}, None)),
    {"ABP_S": {"low": 60}},
    {"ABP_S": None},
    {"RESP": None},
    {"EtCO2": {"high": 50}},
    {"PULSE": {"high": 140}},
]
# The variables of each device at a bed. Only in the last two do devices share a variable.
LAYOUTS = [
    [MONITOR],
    [(*MONITOR, "TEMP")],
    [ECG + OXIMETER],
    [ECG + OXIMETER],
    [(*ECG, *OXIMETER, "RESP")],
    [ECG + LINE],
    [OXIMETER],
    [ECG, OXIMETER],
    [ECG, OXIMETER, LINE],
    [(*ECG, "RESP"), ("RESP",)],
    [ECG + OXIMETER, OXIMETER],
]


def scenario(seed):
    """Every fifth patient is well, and on as bad a network as the rest."""
    rng = random.Random(seed)
    seconds, well = SHORTEST_SECONDS + rng.choice([0, 0, 0, 60, 300]), is_well(seed)
    named = rng.random() < 0.6
    devices = [_device(rng, seconds, each, f"s{n}" if named else None) for n, each in enumerate(rng.choice(LAYOUTS))]
    if rng.random() < 0.25:
        devices.append(Device(("NIBP_S",), every=rng.choice([60, 300, 3600]), start=rng.uniform(0, 300)))
    if rng.random() < 0.1:
        devices.append(Device(("TEMP",), "chart", every=3600, start=rng.uniform(100, 400), declares=rng.random() < 0.5))
    spells = [] if well else [spell for _ in range(rng.randint(1, 4)) for spell in _trouble(rng, seconds, devices)]
    actions = [action for _ in range(rng.randint(0, 4)) for action in _actions(rng, seconds, spells)]
    profile = rng.choices([DEFAULT, DEAF, CHEAP], [7, 2, 1])[0]
    return Life(seconds, tuple(devices), tuple(spells), tuple(actions), profile, seed)


def is_well(seed):
    return seed % 5 == 0


def _device(rng, seconds, variables, source):
    def sometimes(chance, choices, otherwise):
        return rng.choice(choices) if rng.random() < chance else otherwise

    def moments(chance, make):
        return tuple((round(rng.uniform(30, seconds), 1), *make()) for _ in range(2) if rng.random() < chance)

    every = sometimes(0.35, [0.5, 1.024, 1.024, 2, 2, 4, 5, 12, 30, 60], 1)
    spare = [name for name in (*LINE, *OXIMETER, "CVP", "TEMP") if name not in variables]
    return Device(
        variables,
        source,
        every,
        batch=sometimes(0.2, [2, 5, 20, 60], 1) if every <= 1 else 1,
        delay=sometimes(0.3, [0.2, 2, 8, 12, 25, 45], 0),
        clock=sometimes(0.4, [-18_000, -400, -31, -20, -2, 2, 20, 290, 3600], 0),
        rate=sometimes(0.02, [-1], 1),
        resolution=sometimes(0.15, [1], 0.001),
        jitter=sometimes(0.3, [0.05, 0.15], 0),
        start=sometimes(0.6, [0.05, 0.3, 0.5, 0.9, 17], 0),
        steps=moments(0.15, lambda: [rng.choice([-3600, -100, -20, -3, 3, 20, 290, 3600])]),
        outages=moments(0.25, lambda: [rng.choice([5, 12, 20, 45, 90, 200]), rng.choice([False, False, *BACKLOGS])]),
        resends=moments(0.1, lambda: [rng.choice([1, 30, 200])]),
        averages=sometimes(0.4, [4, 8, 16], 0),
        holds=sometimes(0.5, [10, 16, 30, 50], 0),
        unused=dict.fromkeys(spare, rng.choice([0, -1, None])) if rng.random() < 0.1 and source else {},
        declares=rng.random() < (0.5 if every > 2 else 0.1),
    )


def _trouble(rng, seconds, devices):
    """One event, often at an awkward moment and often followed by a worse one or by the loss of a sensor."""
    sent = {name for device in devices for name in device.variables}
    awkward = [when for device in devices for when, *_ in (*device.steps, *device.outages)]
    start = rng.choice(awkward) + rng.uniform(-8, 8) if awkward and rng.random() < 0.5 else rng.uniform(0, seconds - 60)
    if rng.random() < 0.04:
        yield Spell(round(start / 3), 400, FROZEN)
        return
    for _ in range(rng.choice([1, 1, 2, 3])):
        lost = dict.fromkeys(rng.choice([*SENSORS, MONITOR]), rng.choice([None, None, 0, UNSENT]))
        values = lost if rng.random() < 0.25 else rng.choice([each for each in EVENTS if each.keys() & sent])
        length, rest = rng.choice([3, 8, 12, 20, 35, 50, 90, 330]), rng.choice([5, 20, 37, 60])
        every, times = (length + rest, 9) if length <= 20 and rng.random() < 0.35 else (length, 1)
        source = rng.choice([None, None, rng.choice(devices).source])
        yield Spell(round(start, 1), length, values, every, times, rng.choice([0, 0, 2, 7]), source)
        start += length + rng.choice([0, 0, 35])


def _actions(rng, seconds, spells):
    """One thing that staff or the service do, often just before or during an event."""
    near = rng.choice(spells).start + rng.choice([-60, -5, 12, 25, 50]) if spells else 0
    when = round(max(near if spells and rng.random() < 0.7 else rng.uniform(0, seconds), 0), 1) + 0.013
    match rng.choice(["acknowledge"] * 4 + ["stand_by"] * 3 + ["pause", "set_limits", "set_limits", "restore"]):
        case "acknowledge":
            yield when, "acknowledge", rng.choice([0, 0, 3, 12]), rng.random() < 0.7
        case "stand_by":
            yield when, "stand_by", rng.choice([None, None, ECG, OXIMETER, LINE]), rng.choice([None, None, 30, 200])
            if rng.random() < 0.3:
                yield when + rng.choice([20, 150]), rng.choice(["end_standby", "acknowledge"])
        case "pause":
            yield when, "pause", rng.choice([30, 120, 900])
        case "set_limits":
            yield when, "set_limits", rng.choice(LIMITS)
        case "restore":
            yield when, "restore"
