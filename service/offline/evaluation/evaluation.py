"""One evaluation: which systems run on which cases."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from alarms import Profile, Site
from alarms.profiles import BOROWSKI_2011, OTHER_BLOCKS, adaptive
from alarms.scoring import baselines
from service.offline.evaluation import profile_choice
from service.offline.evaluation.cases import Case
from service.offline.evaluation.scoring_jobs import Job, Measure, Results
from service.trial import other_limits
from service.trial.period import Period
from service.trial.stay import OtherLimit, Stay
from service.wire.errors import UsageError

# The paper's section 5.2: test and range sizes are half of each, and the widest window is 300.
SWEEP: Mapping[int, Profile] = {
    width: Profile(f"min_width {width}", {OTHER_BLOCKS: adaptive(width, 300, width // 2)}, confirmation=None)
    for width in range(10, 100, 10)
}

# Runs jobs, under a title for the progress bar.
Runner = Callable[[str, list[Job]], Results]


@dataclass(frozen=True, slots=True)
class Evaluation:
    """The cases of one evaluation, and the results on them.

    `studied` are the profiles asked for, and `systems` the names of the baselines and then those.
    """

    recordings: Sequence[Case]
    simulated: Sequence[Case]
    judged: Sequence[Case]
    studied: Sequence[Profile]
    systems: Sequence[str]
    results: Results
    swept: bool


@dataclass(frozen=True, slots=True)
class Tuning:
    """A chosen profile. `results` has it and its base on both sets of cases.

    `doubt` says why the sensitivity that was asked for is not shown, and is None if it is.
    """

    least: float
    base: str
    chosen_on: Sequence[str]
    held_out: Sequence[str]
    config: str
    results: Results
    doubt: str | None


def evaluate(
    recordings: Sequence[Case],
    simulated: Sequence[Case],
    judged: Sequence[Case],
    studied: Sequence[Profile],
    sweep: bool,
    run: Runner,
    filter_baselines: bool = True,
    check: bool = True,
) -> Evaluation:
    names = [profile.name for profile in studied]
    for name in set(names) & set(baselines.RULES):
        raise UsageError(f"a baseline is called {name}: give the profile another name")
    filters = (baselines.RUNNING_MEDIAN, BOROWSKI_2011) if filter_baselines else ()
    rivals = [profile for profile in filters if profile.name not in names]
    cases = [*recordings, *simulated, *judged]
    jobs = [Job(case, [profile], whole=True, studied=True, checked=check) for profile in studied for case in cases]
    jobs += [Job(case, [profile]) for profile in SWEEP.values() for case in recordings if sweep]
    for profiles in (*([rival] for rival in rivals), []):
        jobs += [Job(case, profiles, whole=True) for case in recordings]
        jobs += [Job(case, profiles) for case in (*simulated, *judged)]
    systems = [*baselines.RULES, *(profile.name for profile in rivals), *names]
    return Evaluation(recordings, simulated, judged, studied, systems, run("Scoring", jobs), sweep and bool(recordings))


def try_other_limits(
    cases: Sequence[Case], stays: Sequence[Stay], period: Period, profile: Profile, run: Runner
) -> list[OtherLimit]:
    tried = []
    for limit, change in other_limits.changes_to_try(stays, period):
        jobs = [
            Job(Case(other_limits.with_limit_moved(case.trace, limit, change)), [profile], whole=True) for case in cases
        ]
        results, reruns = run("Other limits", jobs), {}
        for stay in stays:
            alarms, calls = results.alarms[profile.name, stay.name], results.calls[profile.name, stay.name]
            reruns[stay.name] = other_limits.rerun(stay.around([], 0), limit, alarms, calls)
        tried.append(OtherLimit(*limit, change, reruns, period))
    return tried


def tune(base: Profile, site: Site, split: tuple[list[Case], list[Case]], least: float, run: Runner) -> Tuning:
    training, held_out = split
    chosen = profile_choice.choose(base, training, least, site.catalogue, lambda jobs: run("Choosing", jobs))
    both = [replace(base, name=profile_choice.BASE), chosen]
    results = run("Checking", [Job(case, [profile]) for profile in both for case in (*training, *held_out)])
    chosen_on, left_out = ([case.trace.name for case in cases] for cases in split)
    checked = [score for score in results.select(Measure.ANNOTATED, profile_choice.NAME) if score.recording in left_out]
    doubt = profile_choice.doubt(checked, least)
    return Tuning(
        least, base.name, chosen_on, left_out, profile_choice.config_file(chosen, base, least, doubt), results, doubt
    )
