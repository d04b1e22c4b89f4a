"""The profile that suppresses most at a least sensitivity, and its config file."""

import json
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace

from alarms import Catalogue, Profile
from alarms.profiles import BUILT_IN, adaptive
from alarms.scoring.intervals import events_needed
from alarms.scoring.measures import Tally, Verdict, hindsight
from service.offline.evaluation.cases import Case
from service.offline.evaluation.scoring_jobs import Job, Measure, Results, Score, caught_interval, total
from service.trial.cautions import cautions
from service.trial.wording import percent_range
from service.wire.errors import UsageError

NAME, BASE = "tuned", "base"
_WIDTHS = (20, 40, 60, 90)
# Beyond this a filter costs more time and memory than the service is sized for.
_MAX_WIDTH = 100
_SCORE_FACTORS = (1, 0.5, 1.5)


def split(cases: Sequence[Case], held_out: Sequence[str]) -> tuple[list[Case], list[Case]]:
    """The cases to choose on, and those to check on: the ones named, or else the last third."""
    if len(cases) == 1:
        cut = len(cases[0].trace.times) * 2 // 3
        return [cases[0].part("first two thirds", slice(cut))], [cases[0].part("last third", slice(cut, None))]
    names = held_out or [case.trace.name for case in cases[-max(len(cases) // 3, 1) :]]
    return [c for c in cases if c.trace.name not in names], [c for c in cases if c.trace.name in names]


def choose(
    base: Profile, cases: Sequence[Case], least: float, catalogue: Catalogue, run: Callable[[list[Job]], Results]
) -> Profile:
    """Try `base` with other widths and scores. Each block takes its own width, and all share one score."""
    blocks: dict[str, list[str]] = {}
    # A cuff has no block, and nothing that is tuned here bears on it.
    scored = [name for name in dict.fromkeys(name for case in cases for name in case.scored) if catalogue[name].block]
    for variable in scored:
        blocks.setdefault(catalogue[variable].block or "", []).append(variable)
    groups = [list(_candidates(base, width)) for width in (None, *_WIDTHS)]
    if not any(map(_has_true_alarms, cases)):
        raise UsageError("the recordings to choose on have no true or sustained alarm, so no sensitivity can be shown")
    results = run([Job(case, group) for case in cases for group in groups])

    def scores(candidate: Profile, variables: Sequence[str]) -> list[Score]:
        return [each for each in results.select(Measure.ANNOTATED, candidate.name) if each.variable in variables]

    def sensitivity(candidate: Profile, variable: str) -> float:
        reached = total(scores(candidate, [variable])).sensitivity
        return 1 if reached is None else reached

    options: list[tuple[tuple[int, int, float], Profile]] = []
    for same_score in zip(*groups, strict=True):
        filters, tallies = dict(base.filters), []
        for block, variables in blocks.items():
            # With no true alarm to lose, the slowest filter would always win.
            tried = same_score if total(scores(same_score[0], variables)).catches else same_score[:1]
            enough = [each for each in tried if all(sensitivity(each, variable) >= least for variable in variables)]
            if not enough:
                break
            best = max(enough, key=lambda each: _merit(total(scores(each, variables))))
            filters[block] = best.filter_for(block)
            tallies.append(total(scores(best, variables)))
        else:
            options.append((_merit(Tally.total(tallies)), replace(same_score[0], name=NAME, filters=filters)))
    if not options:
        reached = {name: max(sensitivity(each, name) for group in groups for each in group) for name in scored}
        most = ", ".join(f"{name} {best:.1%}" for name, best in reached.items())
        raise UsageError(f"no profile reaches a sensitivity of {least * 100:g}% on each variable; at best {most}")
    return max(options, key=lambda option: option[0])[1]


def _has_true_alarms(case: Case) -> bool:
    if case.labels is None:
        return any(hindsight(side)[0] for side in case.trace.sides())
    return any(label.verdict is not Verdict.FALSE for label in case.labels)


def _candidates(base: Profile, width: int | None) -> Iterator[Profile]:
    filters = base.filters if width is None else dict.fromkeys(base.filters, adaptive(width, _MAX_WIDTH, width // 2))
    rule = base.confirmation
    for factor in _SCORE_FACTORS if rule else (1,):
        confirmation = rule and replace(rule, score=min(rule.score * factor, 600))
        yield replace(base, name=f"{width} {factor}", filters=filters, confirmation=confirmation)


def _merit(tally: Tally) -> tuple[int, int, float]:
    """Most suppressed, then most caught, then soonest."""
    return tally.suppressed, tally.caught, -sum(catch.delay or 0 for catch in tally.catches)


def doubt(held_out: Sequence[Score], least: float) -> str | None:
    """Why these scores do not show the sensitivity asked for. They do if each variable's whole interval reaches it."""
    short = []
    for variable in dict.fromkeys(score.variable for score in held_out):
        own = [score for score in held_out if score.variable == variable]
        tally, interval = total(own), caught_interval(own)
        if interval is None:
            short.append(f"{variable} had no true alarm")
        elif interval[0] < least:
            short.append(f"{variable} rang for {tally.caught} of {len(tally.catches)} ({percent_range(interval)})")
    if held_out and not short:
        return None
    needed = events_needed(least)
    return (
        f"A sensitivity of {least * 100:g}% is not shown for the chosen profile: it has too few true alarms, or too "
        f"many misses. On the recordings left out of the choice, {'; '.join(short) or 'nothing was scored'}. "
        + (
            f"It takes at least {needed} true alarms of each variable, all rung."
            if needed
            else "No sample can show 100%."
        )
    )


def config_file(profile: Profile, base: Profile, least: float, doubt: str | None) -> str:
    verdict = doubt or f"On recordings left out of the choice, each variable had a sensitivity over {least * 100:g}%."
    comments = ["Chosen by quietward evaluate.", *textwrap.wrap(verdict, 118), *cautions(profile)]
    lines = [f"# {comment}" for comment in comments]
    if BUILT_IN.get(base.name) != base:
        lines.append("# Add this to the config file that defines its base.")
    own = f"re{NAME}" if base.name == NAME else NAME
    lines += [f'profile = "{own}"', "", f"[profiles.{own}]", f"base = {json.dumps(base.name, ensure_ascii=False)}"]
    tables = {"confirmation": asdict(profile.confirmation)} if profile.confirmation else {}
    for block, choice in profile.filters.items():
        if choice != base.filter_for(block):
            tables[f"filters.{json.dumps(block)}"] = {"method": choice.method, **choice.parameters}
    for name, table in tables.items():
        lines += ["", f"[profiles.{own}.{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"
