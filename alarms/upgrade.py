"""A patient's state as versions 1 and 2 saved it, in the present form.

The filters, limits, alarms, standbys and trends are kept whole. So is each channel's last reading and pace, and what
its rules had counted. The earlier versions' guesses about clocks and sensors have no place here, and are dropped.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Any

from alarms.alarm import Condition
from alarms.catalogue import Catalogue
from alarms.durations import NEVER, SILENCE_MS, SLOWEST_FEED_MS
from alarms.limits import OFF, Fields, Limits, overlaid
from alarms.profiles import Profile
from alarms.rules import standby
from alarms.rules.channels import Channels, Signal, sensor_of
from alarms.saving import saved
from alarms.timing.pace import Pace
from alarms.timing.readings import Sender
from alarms.timing.sender_clock import SenderClock

State = dict[str, Any]
_RUNS = ("Extreme", "Apnoea", "Bounded", "Crisis")


@dataclass(slots=True)
class _OldChannel:
    """What both versions knew of a channel. `at` and `valid_at` are times in history, `shift` ahead of the stamps."""

    name: str
    source: str | None
    at: int
    arrived: int
    valid_at: int
    value: float | None
    in_use: bool
    gaps: list[int]
    interval_ms: int
    # The present form of each side's `LimitRules`.
    sides: dict[str, list[Any]]
    shift: int = 0
    wait_ms: int = 0
    still_ms: int = 0
    is_filtered: bool = True


def to_present(state: Mapping[str, Any], catalogue: Catalogue, profile: Profile) -> State:
    old = _from_version_1(state, catalogue, profile) if state["version"] == 1 else _from_version_2(state)
    tracks: list[_OldChannel] = [each for each in old["tracks"] if each.at != NEVER]
    channels, clocks = Channels(catalogue), []
    for track in tracks:
        ms, is_feed = track.interval_ms, bool(track.gaps) and track.interval_ms <= SLOWEST_FEED_MS
        patience_ms = max(SILENCE_MS, ms * 5 // 2)
        stamp = track.at - track.shift
        pace = Pace(stamp, track.arrived, ms, ms, tuple(track.gaps), ms, is_feed, patience_ms, stamp)
        valid_arrived = track.arrived - (track.at - track.valid_at)
        clocks.append([track.name, track.source, [saved(pace), track.valid_at - track.shift, valid_arrived, stamp]])
        if track.name in catalogue.variables:
            channel, recent = channels.get(track.name, track.source), [] if track.value is None else [track.value]
            channel.value, channel.pace = track.value if track.valid_at == track.at else None, pace
            channel.sender = Sender(track.source or track.name, SILENCE_MS + track.wait_ms)
            null_ms = track.at - track.valid_at if recent else 0
            lost_at = track.arrived + channel.patience_ms - null_ms
            channel.signal = Signal(recent, in_use=track.in_use, lost_at=lost_at, null_ms=null_ms)
            channel.signal.valid_arrived = valid_arrived if recent else NEVER
            channel.signal.still_ms = track.still_ms
    paused_until, alarms, expiries, values = old["board"]
    on = [alarm for alarm in alarms if alarm[10] is None]
    senders = {name: saved(SenderClock(shift=shift)) for name, shift in old["shifts"].items()}
    return {
        **{name: old[name] for name in ("profile", "bed", "limits", "blocks")},
        "time": {"channels": clocks, "senders": senders, "recent": b""},
        "filtered": {track.name: (track.source, track.valid_at) for track in tracks if track.is_filtered},
        "board": [
            paused_until,
            alarms,
            [[each[0], None, 0, expiries.get(each[0]), values.get(each[0], each[6]), each[6]] for each in on],
            {},
        ],
        "rules": {
            "times": [old["newest"], old["now"], old["now"]],
            "channels": [*channels.save(), *([each.name] * 6 for each in tracks if each.name not in channels.by_name)],
            "limits": [[each.name, each.source, *side] for each in tracks for side in each.sides.items()],
            # A loss that is on has been told of, and must not sound again through its acknowledgement.
            "lost": {name: 2 for each in on if each[3] == Condition.NO_SIGNAL for name in (each[14] or "").split(", ")},
            **{name: old[name] for name in ("awaited", "trends", "standbys")},
            **{"disconnect": [], "delayed": {}, "unjudged": {}},
        },
    }


def _runs(began: Mapping[str, int], clock: int, value: float) -> State:
    """The present state of the rules that timed a run, given when each run began. Two of them now add runs up."""
    return {
        rule: [[[since, clock, value]]] if rule in ("Bounded", "Crisis") else [clock - since]
        for rule, since in began.items()
    }


def _side(clock: int, holds: bool, beyond: bool, extremes: int, monitor: list[Any], rules: State) -> list[Any]:
    """Saved `LimitRules` that have counted up to `clock`. They do not know their limit, and take the next one seen."""
    return [None, holds, clock, clock if beyond else clock - 1, extremes, monitor, rules]


def _from_version_2(state: Mapping[str, Any]) -> State:
    rules, tracks = state["rules"], []
    for name, source, _, fields, (gaps, interval, pause), _, sides in state["tracks"]:
        is_filtered, at, arrived, _, _, _, valid_at, _, good, readings, _, _, changed_at, _, shift, stepped, _ = fields
        # Its rules timed a run by the start of each reading, and the present ones count to the end of the last.
        clock, present = valid_at - stepped + interval, {}
        for side, (_, beyond, extremes, _, finding, monitor, old) in sides.items():
            began = {each: fields[0] for each, fields in old.items() if each in _RUNS and fields[0] is not None}
            new = _runs(began, clock, good)
            for each in old.keys() & {"Repeats", "ExtremeRepeats"}:
                runs, _, heard_until, held_until = old[each]
                new[each] = [runs, heard_until, held_until or 0]
            if (since := old.get("Confirmed", [0, None])[1]) is not None:
                new["Confirmed"] = [old["Confirmed"][0], clock - since]
            new["Unrecovered"] = old.get("Unrecovered", [])
            present[side] = _side(clock, bool(finding), beyond, extremes, monitor, new)
        value = good if good == good else None
        track = _OldChannel(name, source, at, arrived, valid_at, value, readings > 0, gaps, interval, present)
        track.shift, track.wait_ms, track.is_filtered = shift, pause, is_filtered
        track.still_ms = 0 if value is None else valid_at - changed_at
        tracks.append(track)
    newest, now, *_ = rules["times"]
    with_bed = standby.BED in rules["standbys"]
    standbys = {
        sensor: [since, until]
        for sensor, (since, until, is_the_beds) in rules["standbys"].items()
        if not (sensor and with_bed and is_the_beds)
    }
    kept = {"trends": rules["trends"], "awaited": rules["awaited"], "shifts": state["clocks"][0]}
    return {**state, **kept, "tracks": tracks, "newest": newest, "now": now, "standbys": standbys}


def _from_version_1(state: Mapping[str, Any], catalogue: Catalogue, profile: Profile) -> State:
    """Version 1 had one channel a variable, whole sets of limits, and standbys that never expired."""
    rules, tracks = state["rules"], []
    heard = [track[5][2] for track in state["tracks"].values() if track[5]]
    heard += [alarm[9] for alarm in state["board"][1] if alarm[3] == Condition.NO_SIGNAL]
    now = max(heard) if heard else max(rules.get("awaited", [0])[0], rules["newest"])
    for name, (_, at, valid_at, _, good, last_heard, (gaps, interval), sides) in state["tracks"].items():
        clock, present = valid_at + interval, {}
        for side, fields in zip((Condition.LOW, Condition.HIGH), sides, strict=True):
            score, onset, beyond_since, extreme_since, inside, calm, run, _, monitor_since, spared, *_ = fields
            runs = {"Bounded": beyond_since, "Extreme": extreme_since}
            new = _runs({each: since for each, since in runs.items() if since is not None}, clock, good)
            new |= {"Confirmed": [score, 0 if onset is None else clock - onset], "Unrecovered": [inside, calm]}
            monitor = [round(run * 1000), monitor_since, spared]
            present[side.value] = _side(clock, False, beyond_since is not None, 0, monitor, new)
        arrived = last_heard[2] + at - last_heard[0] if last_heard else now
        tracks.append(_OldChannel(name, None, at, arrived, valid_at, good, good is not None, gaps, interval, present))

    # What was no longer expected is on standby, for the usual time from the last that was heard of the patient.
    used = [each.name for each in tracks if each.valid_at != NEVER and each.name in catalogue.variables]
    sensors = {name: sensor_of(catalogue[name]) for name in used if catalogue[name].block}
    expected = {sensor for name, sensor in sensors.items() if state["tracks"][name][5]}
    off = [standby.BED] if rules["standby"] else sorted(set(sensors.values()) - expected)
    limits = {name: _fields(profile.limits.get(name, OFF), Limits(*each)) for name, each in state["limits"].items()}
    unread = [name for name, each in state["limits"].items() if any(each) and name not in used]
    return {
        **state,
        **{"tracks": tracks, "newest": rules["newest"], "now": now if now > 0 else None, "shifts": {}},
        "limits": limits,
        "blocks": {name: _block(each) for name, each in state["blocks"].items()},
        "board": [*state["board"], {}, {}],
        "awaited": dict.fromkeys([standby.BED, *unread]),
        "standbys": {sensor: [now, now + standby.DEFAULT_SECONDS * 1000] for sensor in off},
    }


def _fields(base: Limits, limits: Limits) -> Fields:
    """The fewest fields that give the same limits over the profile's."""
    given = asdict(limits)
    for count in range(len(given)):
        for names in combinations(given, count):
            fields = {name: given[name] for name in names}
            with suppress(ValueError):
                if overlaid(base, fields) == limits:
                    return fields
    return given


def _block(saved: list[Any]) -> list[Any]:
    time, readings, later, block_filter = saved
    times = [dict(later).get(index, time if reading == reading else None) for index, reading in enumerate(readings)]
    return [time, readings, times, block_filter]
