"""An evaluation's figures as one JSON object, which the tables are made from. Shares are from 0 to 1, or null."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict

from alarms import Condition, Profile
from alarms.scoring.baselines import MODEL_NOTE, MONITOR
from alarms.scoring.experts import ALARMS
from alarms.scoring.intervals import exact_share, rate_interval
from alarms.scoring.measures import Tally, share
from alarms.scoring.pipeline import LIMIT_KINDS
from alarms.scoring.sides import SCORED
from service.offline.evaluation import profile_choice
from service.offline.evaluation.cases import Case
from service.offline.evaluation.evaluation import SWEEP, Evaluation, Tuning
from service.offline.evaluation.scoring_jobs import (
    Excerpt,
    Measure,
    Score,
    caught_interval,
    suppressed_interval,
    total,
    worst_events,
)
from service.trial import real_monitor
from service.trial.cautions import cautions
from service.trial.findings import findings
from service.trial.stay import Trial
from service.wire.documents import Document


def document(evaluation: Evaluation, trial: Trial, tuning: Tuning | None, warnings: Sequence[str]) -> Document:
    """Only `findings` and `monitor_log` are cut to the trial's period."""
    recordings, results = evaluation.recordings, evaluation.results
    limits, measured = evaluation.studied[0].limits, {name for case in recordings for name in case.trace.values}
    whole: Document = {
        "profiles": [profile.name for profile in evaluation.studied],
        "cautions": [text for profile in evaluation.studied for text in cautions(profile)],
        "warnings": list(warnings),
        "baselines": {MONITOR: MODEL_NOTE},
        "limits": {name: asdict(each) for name, each in limits.items() if name in (*SCORED, "RESP", *measured)},
        "recordings": [{"name": case.trace.name, "hours": case.trace.days * 24} for case in recordings],
    }
    whole["guarantees"] = {profile.name: _guarantees(evaluation, profile) for profile in evaluation.studied}
    if recordings:
        whole["calls"] = {system: _calls(evaluation, system) for system in evaluation.systems}
        whole["labels"] = "rule" if recordings[0].labels is None else "site"
        for measure, figures in ((Measure.RULE_LABELLED, _rule_labelled), (Measure.ANNOTATED, _annotated)):
            whole[measure] = {
                system: _broken_down(results.select(measure, system), figures) for system in evaluation.systems
            }
        whole["per_bed_day"] = {name: _kinds(evaluation, name) for name in whole["profiles"]}
    whole["findings"] = findings(trial)
    if trial.logged:
        whole["monitor_log"] = real_monitor.compared(trial.logged, trial.period)
    if evaluation.judged:
        whole["experts"] = {system: _experts(evaluation, system) for system in evaluation.systems}
    if evaluation.swept:
        whole["sweep"] = {
            width: _broken_down(results.select(Measure.ANNOTATED, profile.name), _annotated)
            for width, profile in SWEEP.items()
        }
    if evaluation.simulated:
        whole[Measure.KNOWN_TRUTH] = {system: _by_noise(evaluation, system) for system in evaluation.systems}
    whole["events"] = {
        name: {measure: _events(*worst_events(results, name, measure)) for measure in shown_measures(evaluation)}
        for name in whole["profiles"]
    }
    if tuning:
        whole["choice"] = _choice(tuning)
    return whole


def shown_measures(evaluation: Evaluation) -> list[Measure]:
    """The measures whose events are listed and drawn."""
    present = {
        Measure.ANNOTATED: any(case.labels is not None for case in evaluation.recordings),
        Measure.RULE_LABELLED: evaluation.recordings,
        Measure.KNOWN_TRUTH: evaluation.simulated,
    }
    return [measure for measure, there in present.items() if there]


def _guarantees(evaluation: Evaluation, profile: Profile) -> Document | None:
    """The guarantees that a profile broke, or None if it has none or was not checked. `at` is seconds into the case."""
    if not any(name == profile.name for name, _ in evaluation.results.broken):
        return None
    groups = {"recordings": evaluation.recordings, "simulated": evaluation.simulated, "experts": evaluation.judged}
    traces = {group: [case.trace for case in cases] for group, cases in groups.items() if cases}
    found = [
        {
            "among": group,
            "recording": trace.name,
            "guarantee": each.guarantee,
            "at": (each.at - trace.start) / 1000,
            "sentence": each.sentence,
        }
        for group in traces
        for trace in traces[group]
        for each in evaluation.results.broken[profile.name, trace.name]
    ]
    counts = Counter(each["among"] for each in found)
    return {"broken": len(found), "among": {group: counts[group] for group in traces}, "findings": found}


def _calls(evaluation: Evaluation, system: str) -> Document:
    def figures(cases: Sequence[Case]) -> Document:
        days = sum(case.trace.days for case in cases)
        by_case = [evaluation.results.calls[system, case.trace.name] for case in cases]
        calls = [call for some in by_case for call in some]
        on_limits = sum(call.condition in (Condition.LOW, Condition.HIGH) for call in calls)
        kinds = Counter(f"{call.variable or 'whole feed'} {call.condition}" for call in calls)
        return {
            "count": len(calls),
            "per_bed_day": len(calls) / days,
            "interval": rate_interval([*map(len, by_case)], [case.trace.days for case in cases]),
            "limit_per_bed_day": on_limits / days,
            "other_per_bed_day": (len(calls) - on_limits) / days,
            "by_kind": {kind: {"count": count, "per_bed_day": count / days} for kind, count in kinds.most_common()},
        }

    cases = evaluation.recordings
    return {**figures(cases), "by_recording": {case.trace.name: figures([case]) for case in cases}}


def _experts(evaluation: Evaluation, system: str) -> Document:
    judged = {case.trace.name: case.judgement for case in evaluation.judged if case.judgement}
    rang = {name for name in judged if evaluation.results.rang[system, name]}
    true = {name for name, judgement in judged.items() if judgement.true}

    def counts(names: set[str]) -> Document:
        return {
            "true": len(names & true),
            "true_rang": len(names & true & rang),
            "false": len(names - true),
            "false_rang": len((names - true) & rang),
        }

    return {
        **counts(set(judged)),
        "true_rang_interval": exact_share(len(true & rang), len(true)),
        "false_rang_interval": exact_share(len(rang - true), len(judged) - len(true)),
        "by_alarm": {alarm: counts({name for name in judged if judged[name].alarm == alarm}) for alarm in ALARMS},
        "true_and_silent": sorted(judged[name].record for name in true - rang),
        "false_and_rang": sorted(judged[name].record for name in rang - true),
    }


def _broken_down(scores: Sequence[Score], figures: Callable[[Sequence[Score]], Document]) -> Document:
    scored = dict.fromkeys(score.variable for score in scores)
    variables = [name for name in {**SCORED, **scored} if name in scored]
    recordings = dict.fromkeys(score.recording for score in scores)
    return {
        **figures(scores),
        "by_variable": {name: figures([s for s in scores if s.variable == name]) for name in variables},
        "by_recording": {name: figures([s for s in scores if s.recording == name]) for name in recordings},
    }


def _delays(tally: Tally) -> Document:
    return {"delay_median": tally.delay(50), "delay_p95": tally.delay(95)}


def _rule_labelled(scores: Sequence[Score]) -> Document:
    tally = total(scores)
    return {
        "alarms": share(tally.alarms, tally.monitor_alarms),
        "caught": tally.sensitivity,
        "caught_interval": caught_interval(scores),
        "suppressed": tally.reduction,
        "suppressed_interval": suppressed_interval(scores),
        **_delays(tally),
        "time": share(tally.readings, tally.monitor_readings),
        "counts": {
            "alarms": tally.alarms,
            "monitor_alarms": tally.monitor_alarms,
            "sustained": len(tally.catches),
            "caught": tally.caught,
            "caught_as_faults": tally.caught_as_faults,
            "timed": sum(catch.timed for catch in tally.catches),
            "transient": tally.nuisances,
            "suppressed": tally.suppressed,
        },
    }


def _annotated(scores: Sequence[Score]) -> Document:
    tally = total(scores)
    return {
        "se": tally.sensitivity,
        "se_interval": caught_interval(scores),
        "farr": tally.reduction,
        "farr_interval": suppressed_interval(scores),
        **_delays(tally),
        "counts": {
            "true": len(tally.catches),
            "detected": tally.caught,
            "false": tally.nuisances,
            "suppressed": tally.suppressed,
            "excluded": tally.excluded,
            "unlabelled": tally.unlabelled,
            "while_off": tally.while_off,
        },
    }


def _by_noise(evaluation: Evaluation, system: str) -> Document:
    def figures(cases: Sequence[Case]) -> Document:
        names, days = {case.trace.name for case in cases}, sum(case.trace.days for case in cases)
        scores = evaluation.results.select(Measure.KNOWN_TRUTH, system)
        tally = total(score for score in scores if score.recording in names)
        return {
            "hours": days * 24,
            "caught": tally.sensitivity,
            **_delays(tally),
            "false_per_bed_day": tally.false_alarms / days,
            "counts": {"events": len(tally.catches), "caught": tally.caught, "false": tally.false_alarms},
        }

    cases = evaluation.simulated
    kinds = dict.fromkeys(case.noise for case in cases)
    return {**figures(cases), "by_noise": {kind: figures([c for c in cases if c.noise == kind]) for kind in kinds}}


def _kinds(evaluation: Evaluation, profile: str) -> Document:
    def rates(cases: Sequence[Case]) -> Document:
        days = sum(case.trace.days for case in cases)
        counts = sum((evaluation.results.kinds[profile, case.trace.name] for case in cases), Counter[str]())
        technical = {kind: count / days for kind, count in sorted(counts.items()) if kind not in LIMIT_KINDS}
        limit = {kind: counts[kind] / days for kind in LIMIT_KINDS}
        return {"limit": limit, "technical": technical, "technical_total": sum(technical.values())}

    cases = evaluation.recordings
    return {**rates(cases), "by_recording": {case.trace.name: rates([case]) for case in cases}}


def _events(missed: Sequence[Excerpt], slowest: Sequence[Excerpt]) -> Document:
    shown = ("recording", "variable", "condition", "at", "time", "delay")
    return {
        name: [{field: getattr(excerpt, field) for field in shown} for excerpt in excerpts]
        for name, excerpts in (("missed", missed), ("slowest", slowest))
    }


def _choice(tuning: Tuning) -> Document:
    def figures(names: Sequence[str]) -> Document:
        scores = {
            system: tuning.results.select(Measure.ANNOTATED, system)
            for system in (profile_choice.BASE, profile_choice.NAME)
        }
        return {
            system: _broken_down([score for score in found if score.recording in names], _annotated)
            for system, found in scores.items()
        }

    return {
        "least_sensitivity": tuning.least,
        "sensitivity_shown": tuning.doubt is None,
        "doubt": tuning.doubt,
        "base": tuning.base,
        "config": tuning.config,
        "chosen_on": {"recordings": tuning.chosen_on, "scores": figures(tuning.chosen_on)},
        "held_out": {"recordings": tuning.held_out, "scores": figures(tuning.held_out)},
    }
