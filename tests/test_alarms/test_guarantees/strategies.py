"""Hypothesis strategies for ward life."""

from dataclasses import replace

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.internal.conjecture import providers

from alarms import Confirmation
from alarms.profiles import DEFAULT
from tests.test_alarms.test_guarantees.bedside import CHEAP, DEAF
from tests.test_alarms.test_guarantees.life import ECG, LINE, MONITOR, OXIMETER, UNSENT, Device, Life, Spell, pressure

# Hypothesis draws on the literals of whichever modules are loaded, so a seed would give other lives in another order
# of tests. It has no setting for that.
if hasattr(providers, "is_local_module_file"):
    providers.is_local_module_file = lambda path: False

# Shrinking a life takes minutes, and a failure names its guarantee and time anyway.
SEEDED = settings(
    phases=[Phase.generate], derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

one_of = st.sampled_from
_SENSORS = (ECG, OXIMETER, LINE, ("RESP",))
_LAYOUTS = (
    [ECG], [OXIMETER], [ECG + OXIMETER], [MONITOR], [ECG, OXIMETER], [ECG, LINE], [ECG + OXIMETER, LINE],
    [(*OXIMETER, "RESP")], [(*ECG, "RESP"), OXIMETER], [LINE, OXIMETER], [ECG, OXIMETER, LINE],
    [(*ECG, "RESP"), ("RESP",)], [ECG + OXIMETER, OXIMETER],
)  # fmt: skip
# Seconds between samples, and samples in a delivery.
_PACES = (
    *[(1, 1)] * 8,
    (1.024, 1),
    (0.5, 1),
    (2, 1),
    (5, 1),
    (12, 1),
    (30, 1),
    (60, 1),
    (1, 5),
    (1, 20),
    (1, 60),
    (5, 4),
)
_CLOCKS = (0, 0, 0, 0, 0.2, -0.2, 2, -5, 20, -20, -45, 200, 360, -3600, 3600)
_STEPS = (-86_400, -3600, -100, -20, -3, 3, 20, 290, 400, 3600)
_TROUBLES = (
    *({"HR": rate, "PULSE": rate} for rate in (20, 37, 45, 49, 121, 130, 145, 151, 190, 220, (72, 25), (110, 200))),
    {"HR": 0}, {"HR": 0, "PULSE": 0, "SpO2": 0, **dict.fromkeys(LINE, 20)}, {"HR": 0, "PULSE": None}, {"HR": 30},
    {"HR": 190}, {"HR": None, "PULSE": 28}, {"HR": 0, "PULSE": 28}, {"HR": UNSENT, "PULSE": 170},
    *({"SpO2": level} for level in (89, 86, 83, 79, 77, 70, 55, (95, 65), (89, 82))),
    *(pressure(systolic) for systolic in (40, 55, 69, 85, 170, 200, 230, 280)),
    {"ABP_S": 60, "ABP_M": 52, "ABP_D": 48}, {"ABP_S": 300, "ABP_M": 299, "ABP_D": 298}, dict.fromkeys(LINE, 0),
    {"RESP": 0}, {"RESP": 0, "SpO2": (96, 82)}, {"RESP": 0, "SpO2": None}, {"RESP": 5}, {"RESP": 33}, {"RESP": 45},
    *({"NIBP_S": systolic} for systolic in (40, 68, 85, 170, 200)),
    *(dict.fromkeys(sensor, lost) for sensor in _SENSORS for lost in (None, UNSENT)),
    dict.fromkeys(OXIMETER, 0), dict.fromkeys(MONITOR),
)  # fmt: skip
_LIMITS = (
    {"SpO2": {"low": 60}}, {"SpO2": {"low": 90}}, {"SpO2": {"low": 93}}, {"SpO2": None}, {"HR": {"high": 195}},
    {"HR": {"high": 125}}, {"HR": {"low": 30}}, {"HR": {"low": 50}}, {"HR": {"extreme_low": 46}}, {"HR": None},
    {"PULSE": {"high": 140}}, {"ABP_S": {"low": 60}}, {"ABP_S": {"extreme_high": 190}}, {"RESP": {"high": 50}},
    {"EtCO2": {"high": 50}}, {"NIBP_S": {"low": 80}},
)  # fmt: skip

_TUNINGS = st.builds(
    Confirmation, one_of((1, 20, 600)), one_of((0, 0.5)), one_of((0, 3)), one_of((0, 0.3)), one_of((0, 0.25, 600)),
    one_of((0, 0.5, 5)), one_of((0, 45, 600)), one_of((0, 120, 600)),
)  # fmt: skip
_TUNED = st.builds(replace, st.just(CHEAP), confirmation=_TUNINGS, reminder_seconds=one_of((30, 300, 3600)))
_PROFILES = st.one_of(one_of((*[DEAF, CHEAP] * 4, DEFAULT)), _TUNED)


def _few(draw, most, strategy, odds=1):
    """Up to `most` of something, in one case out of `odds`."""
    return tuple(draw(st.lists(strategy, min_size=1, max_size=most))) if draw(one_of(range(odds))) == odds - 1 else ()


def _devices(draw, seconds, well):
    when, layout = st.integers(0, seconds), draw(one_of(_LAYOUTS))
    shared = len({name for variables in layout for name in variables}) < sum(map(len, layout))
    named, devices = draw(st.booleans()) or (shared and well), []
    for number, variables in enumerate(layout):
        every, batch = draw(one_of(_PACES))
        # A slow clock cannot be told from a delay, unless another device is on time from the start.
        slow_will_do = not well or any(abs(each.clock) <= 2 and (each.start, each.batch) == (0, 1) for each in devices)
        device = Device(
            variables,
            f"device {number}" if named else None,
            every,
            batch,
            clock=draw(one_of([each for each in _CLOCKS if slow_will_do or each > -25])),
            jitter=draw(one_of((0, 0, 0.15))),
            start=draw(one_of((0, 0, 0.3, 0.9, 17))),
            resends=_few(draw, 2, st.tuples(when, one_of((1, 10, 120))), odds=4),
            unused=draw(one_of(({}, {}, {"CVP": -1, "TEMP": 0}, {"PAP_S": 0, "EtCO2": -1}))) if not number else {},
            declares=draw(one_of((False, False, True))),
        )
        if not well:
            outage = st.tuples(when, one_of((3, 12, 25, 70, 130)), st.booleans())
            steps = _few(draw, 2, st.tuples(when, one_of(_STEPS)), odds=4)
            if steps and draw(st.booleans()):
                steps = (steps[0], (steps[0][0] + every, -steps[0][1]))
            device = replace(device, steps=steps, outages=_few(draw, 2, outage, odds=4))
        devices.append(device)
    extras = (
        Device(("NIBP_S",), every=draw(one_of((45, 150))), start=10, clock=draw(one_of((0, -25)))),
        Device(("TEMP",), "thermometer", every=60, clock=draw(one_of((20, -45)))),
        Device(("TEMP",), "by hand", every=10_000, start=draw(when)),
    )
    return (*devices, *_few(draw, 1, one_of(extras), odds=2))


def _spells(draw, seconds, devices):
    sent = {name for device in devices for name in device.variables}
    troubles, spells, time = [each for each in _TROUBLES if sent & set(each)], [], draw(st.integers(0, 40))
    while time < seconds and len(spells) < 6:
        # Half of the time it is the same variable again, which makes for worsening, relapse and loss.
        same = [each for each in troubles if spells and set(each) & set(spells[-1].values) & sent]
        values = draw(one_of(same if same and draw(st.booleans()) else troubles))
        length = draw(one_of((2, 5, 8, 9, 10, 11, 15, 20, 30, 44, 45, 46, 70, 130)))
        rest, times = draw(one_of((1, 5, 21, 31, 45))), draw(one_of((1, 1, 1, 3, 9)))
        source = draw(one_of((None, None, None, devices[0].source)))
        spells.append(Spell(time, length, values, length + rest, times, draw(one_of((0, 0, 1, 4))), source))
        time += (length + rest) * (times - 1) + length + draw(one_of((0, 0, 0, 3, 25, 31, 70)))
    return tuple(spells)


def _actions(draw, seconds, well):
    when = st.integers(0, seconds * 2).map(lambda halves: halves / 2 + 0.05)
    kinds = [st.tuples(when, st.just("restore"))]
    if not well:
        kinds += [
            st.tuples(when, st.just("acknowledge"), one_of((0, 0, 2, 20)), st.booleans()),
            st.tuples(when, st.just("pause"), one_of((20, 120, 900))),
            st.tuples(when, st.just("stand_by"), one_of((None, ECG, ("SpO2",), LINE)), one_of((None, 30, 150))),
            st.tuples(when, st.just("set_limits"), one_of(_LIMITS)),
            st.tuples(when, st.just("set_profile"), one_of(("deaf", "infant"))),
        ]
    return tuple(draw(st.lists(st.one_of(kinds), max_size=6)))


@st.composite
def lives(draw, well=False):
    """A few minutes at a bed. Unless the patient is `well`, anything may go wrong, and staff act."""
    seconds = draw(one_of((60, 60, 80, 80, 100, 100, 100, 140, 140, 200, 340)))
    devices = _devices(draw, seconds, well)
    if min(each.every for each in devices) >= 5:
        seconds *= 3
    spells = () if well else _spells(draw, seconds, devices)
    if not well and seconds > 300 and draw(one_of(range(4))) == 3:
        spells = (Spell(20, seconds, {"HR": 70, "PULSE": 70, "SpO2": 98, "RESP": 12, **pressure(118)}),)
    return Life(seconds, devices, spells, _actions(draw, seconds, well), draw(_PROFILES), seed=seconds + len(spells))
