"""A patient's state as version 1 saved it, in the present form."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from itertools import combinations
from typing import Any

from alarms.alarm import Condition
from alarms.blocks import NEVER
from alarms.cadence import DELAYED_MS, SILENCE_MS, Cadence
from alarms.catalogue import Catalogue
from alarms.limits import OFF, Fields, Limits, overlaid
from alarms.profiles import Profile
from alarms.rules import standby
from alarms.rules.bounded import Bounded
from alarms.rules.extreme import Extreme
from alarms.rules.monitor import Monitor
from alarms.rules.quiet import Confirmed, Unrecovered
from alarms.rules.technical.disconnect import ARTERIAL
from alarms.rules.track import Track, sensor_of
from alarms.rules.watch import Watch
from alarms.timing.clocks import Clocks


def from_version_1(state: Mapping[str, Any], catalogue: Catalogue, profile: Profile) -> dict[str, Any]:
    """Version 1 had one track a variable, whole sets of limits, and standbys that never expired."""
    rules, (paused_until, alarms) = state["rules"], state["board"]
    known = {name: saved for name, saved in state["tracks"].items() if name in catalogue.variables}
    heard = [saved[5][2] for saved in known.values() if saved[5]]
    now = max(heard) if heard else max(rules.get("awaited", [0])[0], rules["newest"])
    tracks = [_track(Track(catalogue[name], None, None, 0), saved, known, now) for name, saved in known.items()]
    _, restored_at, losses = rules["silence"]
    _, zero_last, _, flat_since, flat_last, mended_at = rules["circulation"]
    waits = {} if flat_last is None else dict.fromkeys(ARTERIAL, now + SILENCE_MS)
    onsets = [alarm[8] for alarm in alarms if alarm[3] == Condition.SENSOR_FAULT and alarm[10] is None]
    faults = {"ecg": [onsets[0], zero_last or onsets[0], "HR"]} if onsets else {}
    unread = [
        name for name, each in state["limits"].items() if any(each) and (name not in known or known[name][4] is None)
    ]
    return {
        "profile": state["profile"],
        "bed": state["bed"],
        "limits": {
            name: _fields(profile.limits.get(name, OFF), Limits(*each)) for name, each in state["limits"].items()
        },
        "blocks": {name: _block(saved) for name, saved in state["blocks"].items()},
        "clocks": Clocks().save(),
        "tracks": [*tracks, *([name] for name in state["tracks"] if name not in known)],
        "board": [paused_until, alarms, {}, {}],
        "rules": {
            "times": [rules["newest"], now if now > 0 else None, NEVER, NEVER],
            "faults": [faults, {"ecg": mended_at}],
            "trends": state["trends"],
            "disconnect": [{} if flat_since is None else {"": flat_since}, flat_last],
            "standbys": _standbys(rules, known, catalogue, now),
            "lost": [[[lead, members, *rest] for lead, members, _, *rest in losses], waits, restored_at],
            "awaited": dict.fromkeys(unread if known else [standby.BED, *unread]),
            "lag": {block: [last, last + SILENCE_MS, DELAYED_MS] for block, last in rules["lag"].items()},
        },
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


def _track(track: Track, saved: list[Any], known: Mapping[str, Any], now: int) -> list[Any]:
    newest, track.at, track.valid_at, track.value, good, heard, (gaps, interval), watches = saved
    track.cadence = Cadence(gaps, interval)
    track.filtered, track.first_batch, track.names = True, None, track.name
    track.reports = min(len(gaps) + 1, 3) if track.at != NEVER else 0
    track.arrived = heard[2] + track.at - heard[0] if heard else now
    if good is not None:
        track.good, track.readings = good, track.reports
        track.changed_at = track.valid_since = track.valid_at
        track.valid_arrived = heard[2] if heard else min(track.valid_at, now)
        track.recent.append(good)
    lane = track.lane
    lane.at, lane.valid_at, lane.arrived, lane.value, lane.on_time = (
        newest,
        track.valid_at,
        track.arrived,
        track.value,
        True,
    )
    for condition, each in zip((Condition.LOW, Condition.HIGH), watches, strict=True):
        watch = _watch(track, condition, each)
        if watch.rules.get(Confirmed, Confirmed()).since is not None or watch.monitor.since is not None or each[4]:
            track.watches[condition] = watch
    return track.save()


def _watch(track: Track, condition: Condition, saved: list[Any]) -> Watch:
    score, onset, beyond_since, extreme_since, inside, calm, run, worst, monitor_since, spared, *depth = saved
    watch = Watch(track.variable, condition, guaranteed=True)
    watch.beyond = beyond_since is not None
    watch.monitor = Monitor(round(run * 1000), monitor_since, spared)
    confirmed = Confirmed(score, onset, track.valid_at, run, worst, *depth)
    for rule in (Extreme(extreme_since), Bounded(beyond_since), confirmed, Unrecovered(inside, calm)):
        if type(rule) in watch.rules:
            watch.rules[type(rule)] = rule
    return watch


def _standbys(rules: Mapping[str, Any], known: Mapping[str, Any], catalogue: Catalogue, now: int) -> dict[str, Any]:
    """What was no longer expected is on standby, for the usual time from the last that was heard of the patient."""
    until = now + standby.DEFAULT_SECONDS * 1000
    awaited = {sensor_of(catalogue[name]) for name in rules.get("awaited", [0, []])[1] if name in known}
    used = {name: saved for name, saved in known.items() if catalogue[name].block and saved[2] != NEVER}
    retired = {sensor_of(catalogue[name]) for name in used} - {
        sensor_of(catalogue[name]) for name in used if used[name][5]
    }
    sensors = sorted(retired | ({standby.BED} if rules["standby"] else set()))
    return {sensor: [now, until, sensor in awaited or sensor == standby.BED] for sensor in sensors}
