"""Alarm systems run on cases, on several cores, and their scores."""

import multiprocessing
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from alarms import Alarm, Catalogue, Condition, Profile
from alarms.checker import Broken
from alarms.scoring import baselines, experts, measures, pipeline
from alarms.scoring.calls import Sounding, calls
from alarms.scoring.columns import Column, Floats, pick
from alarms.scoring.intervals import Interval, share_interval
from alarms.scoring.measures import Catch, Tally
from alarms.scoring.sides import SCORED, Runs, Side, Trace
from service.offline.evaluation.cases import Case
from service.trial.period import span_of
from service.trial.stay import Stay, clock_time
from service.trial.summary import Signals, Summary

# Below this many rows in all, starting other processes costs more than it saves.
_PARALLEL_ROWS = 100_000
_DRAWN = 6
_BEFORE, _AFTER = 90, 150


class Measure(StrEnum):
    ANNOTATED = "annotated"
    RULE_LABELLED = "rule_labelled"
    KNOWN_TRUTH = "known_truth"


@dataclass(frozen=True, slots=True)
class Score:
    """One system on one side of one case, by one measure."""

    system: str
    measure: Measure
    recording: str
    noise: str | None
    variable: str
    tally: Tally
    ringing: Runs


@dataclass(frozen=True, slots=True)
class Excerpt:
    """An event that was missed or slow to ring.

    `at` is seconds from the recording's first row, and `time` is on its own clock. `seconds` count from the event.
    """

    system: str
    measure: Measure
    recording: str
    variable: str
    condition: Condition
    at: float
    time: float | str
    delay: float | None
    seconds: Floats
    lines: Mapping[str, Floats]
    alarms: Sequence[tuple[float, float]]


@dataclass(slots=True)
class Results:
    """What the jobs found. The mappings are by system and case.

    `alarms` are a profile's, `kinds` counts them, and `rang` says whether a system rang for an
    alarm that experts judged.
    """

    scores: list[Score] = field(default_factory=list)
    alarms: dict[tuple[str, str], Sequence[Alarm]] = field(default_factory=dict)
    summaries: dict[tuple[str, str], Summary] = field(default_factory=dict)
    kinds: dict[tuple[str, str], Counter[str]] = field(default_factory=dict)
    calls: dict[tuple[str, str], Sequence[Sounding]] = field(default_factory=dict)
    broken: dict[tuple[str, str], Sequence[Broken]] = field(default_factory=dict)
    rang: dict[tuple[str, str], bool] = field(default_factory=dict)
    excerpts: list[Excerpt] = field(default_factory=list)

    def add(self, other: "Results") -> None:
        self.scores += other.scores
        self.alarms |= other.alarms
        self.summaries |= other.summaries
        self.kinds |= other.kinds
        self.calls |= other.calls
        self.broken |= other.broken
        self.rang |= other.rang
        self.excerpts += other.excerpts

    def stay(self, profile: str, case: Case) -> Stay:
        """A case, with what a profile made of the whole of it."""
        key = profile, case.trace.name
        stay = Stay.of_recording(case.trace, self.alarms[key], self.calls.get(key, ()), self.summaries.get(key))
        return replace(stay, log=case.log, labels=case.labels, judgement=case.judgement)

    def select(self, measure: Measure, system: str) -> list[Score]:
        return [score for score in self.scores if score.measure is measure and score.system == system]


def total(scores: Iterable[Score]) -> Tally:
    return Tally.total(score.tally for score in scores)


def by_patient(scores: Sequence[Score]) -> list[Tally]:
    names = dict.fromkeys(score.recording for score in scores)
    return [total(score for score in scores if score.recording == name) for name in names]


def caught_interval(scores: Sequence[Score]) -> Interval | None:
    tallies = by_patient(scores)
    return share_interval([each.caught for each in tallies], [len(each.catches) for each in tallies])


def suppressed_interval(scores: Sequence[Score]) -> Interval | None:
    tallies = by_patient(scores)
    return share_interval([each.suppressed for each in tallies], [each.nuisances for each in tallies])


@dataclass(frozen=True, slots=True)
class Job:
    """Profiles on one case, or with none, the baselines that need no filter.

    The profiles have the same filters. A `whole` job runs every variable and counts the calls; others run only the
    blocks that are scored, which is quicker. Of a `studied` profile, the worst events and the summary for the
    report are kept. A `checked` one is held to the guarantees.
    """

    case: Case
    profiles: Sequence[Profile] = ()
    whole: bool = False
    studied: bool = False
    checked: bool = False

    @property
    def rows(self) -> int:
        return len(self.case.trace.times) * len(self.profiles)


def run(jobs: Sequence[Job], catalogue: Catalogue, processes: int, progress: Callable[[float], None]) -> Results:
    results, done = Results(), 0
    sizes = [job.rows for job in jobs]
    parts = _map(jobs, catalogue, processes if sum(sizes) >= _PARALLEL_ROWS else 1)
    for size, part in zip(sizes, parts, strict=True):
        results.add(part)
        done += size
        progress(done / max(sum(sizes), 1))
    return results


def _map(jobs: Sequence[Job], catalogue: Catalogue, processes: int) -> Iterator[Results]:
    if processes == 1:
        yield from (_score(job, catalogue) for job in jobs)
        return
    # Not forked, as the progress bar has a thread.
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
    try:
        # The longest are started first, so that no core is left alone with one of them at the end.
        order = sorted(range(len(jobs)), key=lambda index: -jobs[index].rows)
        started = {index: pool.submit(_score, jobs[index], catalogue) for index in order}
        yield from (started.pop(index).result() for index in range(len(jobs)))
    finally:
        pool.shutdown(cancel_futures=True)


def _score(job: Job, catalogue: Catalogue) -> Results:
    return _score_profiles(job, catalogue) if job.profiles else _score_baselines(job)


def _score_baselines(job: Job) -> Results:
    results, case, trace = Results(), job.case, job.case.trace
    if case.judgement:
        for system, rule in baselines.RULES.items():
            results.rang[system, trace.name] = experts.baseline_rings(rule, trace, case.judgement.alarm)
        return results
    for side in _scored_sides(case, Signals(trace)):
        for system, rule in baselines.RULES.items():
            results.scores += _scores(system, case, side, rule(side))
    if job.whole:
        watched = list(trace.watched_sides())
        for system, rule in baselines.RULES.items():
            results.calls[system, trace.name] = calls(baselines.soundings(rule, watched))
    return results


def _score_profiles(job: Job, catalogue: Catalogue) -> Results:
    results, case = Results(), job.case
    trace = case.trace if job.whole else _scored_blocks(case, catalogue)
    signals = Signals(trace)
    sides = [] if case.judgement else _scored_sides(case, signals)
    outcomes = pipeline.run(trace, job.profiles, catalogue, check=job.checked)
    for profile, outcome in zip(job.profiles, outcomes, strict=True):
        key = profile.name, trace.name
        if outcome.broken is not None:
            results.broken[key] = outcome.broken
        if job.whole:
            results.alarms[key] = outcome.alarms
        if case.judgement:
            results.rang[key] = experts.profile_rings(outcome.alarms, case.judgement.alarm)
        elif job.whole:
            results.kinds[key], results.calls[key] = outcome.kinds(), outcome.calls
        if job.studied and not case.noise:
            results.summaries[key] = Summary.of(signals, outcome.alarms, [span_of(trace)])
        for side in sides:
            faults = pipeline.sensor_faults(outcome.alarms, side) if side.variable in SCORED else None
            for score in _scores(profile.name, case, side, pipeline.limit_alarms(outcome.alarms, side), faults):
                results.scores.append(score)
                # Rule labels would show the same events twice.
                if job.studied and (score.measure is not Measure.ANNOTATED or case.labels is not None):
                    filtered = outcome.filtered.get(side.variable)
                    results.excerpts += [_excerpt(score, case, side, filtered, each) for each in _worst(score.tally)]
    return results


def _scored_sides(case: Case, signals: Signals) -> list[Side]:
    scored = case.scored
    return [side for name in signals.trace.limited() if name in scored for side in signals.sides_of(name)]


def _scored_blocks(case: Case, catalogue: Catalogue) -> Trace:
    trace, blocks = case.trace, {catalogue[variable].block for variable in case.scored}
    values = {name: column for name, column in trace.values.items() if catalogue[name].block in blocks}
    return replace(trace, values=values, unsent={name: rows for name, rows in trace.unsent.items() if name in values})


def _scores(system: str, case: Case, side: Side, ours: Runs, faults: Runs | None = None) -> list[Score]:
    if case.trace.truth:
        tallies = {Measure.KNOWN_TRUTH: measures.known_truth(side, ours, case.trace.truth[side.variable])}
    else:
        labels = measures.hindsight_labels(side) if case.labels is None else case.labels
        tallies = {Measure.ANNOTATED: measures.annotated(side, ours, labels, case.alarms_off)}
        if side.variable in SCORED:
            tallies[Measure.RULE_LABELLED] = measures.rule_labelled(side, ours, faults)
    return [
        Score(system, measure, case.trace.name, case.noise, side.variable, tally, _timed(side, ours))
        for measure, tally in tallies.items()
    ]


def _timed(side: Side, ours: Runs) -> Runs:
    """The same alarms, from time to time instead of from position to position."""
    return Runs(pick(side.times, ours.starts), pick(side.times, ours.ends))


def _worst(tally: Tally) -> list[Catch]:
    slow = sorted((catch for catch in tally.catches if catch.timed and catch.delay), key=lambda each: each.delay or 0)
    return [catch for catch in tally.catches if catch.delay is None] + slow[-_DRAWN:]


def _excerpt(score: Score, case: Case, side: Side, filtered: Column | None, catch: Catch) -> Excerpt:
    shown = slice(max(catch.position - _BEFORE, 0), catch.position + _AFTER)
    time, rows = catch.time_on(side), side.rows[shown]
    lines = {"raw": side.raw[shown], "limit": side.limit(shown)}
    if filtered is not None:
        lines["filtered"] = pick(filtered, rows)
    if case.trace.truth:
        lines["true"] = pick(case.trace.truth[side.variable], rows)
    seconds = (side.times[shown] - time) / 1000
    spans = (np.stack([score.ringing.starts, score.ringing.ends], axis=1) - time) / 1000
    alarms = [(start, end) for start, end in spans.tolist() if end >= seconds[0] and start <= seconds[-1]]
    at = (time - case.trace.start) / 1000
    where = (score.system, score.measure, score.recording, side.variable, side.condition)
    return Excerpt(*where, at, clock_time(case.trace.start, time), catch.delay, seconds, lines, alarms)


def worst_events(results: Results, system: str, measure: Measure) -> tuple[list[Excerpt], list[Excerpt]]:
    """All the events that a profile missed, and the few that it was slowest to catch."""
    excerpts = [each for each in results.excerpts if each.system == system and each.measure is measure]
    slowest = sorted((each for each in excerpts if each.delay is not None), key=lambda each: -(each.delay or 0))
    return [each for each in excerpts if each.delay is None], slowest[:_DRAWN]
