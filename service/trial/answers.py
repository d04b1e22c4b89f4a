"""A committee's five questions, each answered in plain words and then in tables."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from alarms.scoring.baselines import DELAY_WITH_HYSTERESIS, MODEL_NOTE, MONITOR, RULES
from alarms.scoring.comparison import Response
from alarms.scoring.intervals import events_needed
from service.trial.stay import QUIETWARD, REAL_MONITOR
from service.trial.wording import NONE, Table, number, part, percent, plural, rate, system_name, with_interval
from service.wire.documents import Document

# Each kind of event that should ring: what it is called, and what that means.
EVENTS = {
    "true_alarms": (
        "alarms labelled true",
        "Quietward must be on within 60 s of each, or 30 s for the heart rate. An advisory alarm counts as true if it "
        "lasted 5 to 15 s, by variable.",
    ),
    "real_alarms": (
        "alarms of the real monitor",
        "These are the ones on a limit that Quietward had too. It must ring for the same measurement while the alarm "
        "lasts, or in its first minute. The rest are spared calls or missed events, and only a review can say which.",
    ),
    "expert_alarms": (
        "alarms that experts found true",
        "Quietward must be on at some time from 10 s before each, on limits of 40 and 140.",
    ),
    "sustained": (
        "sustained violations",
        "A sustained violation is 45 s of a minute beyond a limit, on any variable that has one. Quietward must be on "
        "within a minute of the modelled monitor. Length says nothing of whether it mattered.",
    ),
}
_CALL = (
    "A call is an alarm that sounds, at medium or high priority, more than 15 s after the patient's last call. A "
    "bed-day is 24 hours of one patient. A technical call is one that an alarm of the equipment began, such as a lost "
    "signal."
)
_PLAIN_DELAY = (
    "A plain delay is the model with 15 s in place of 4. With hysteresis, its alarm ends only after 20 s well inside "
    "the limit."
)
# Below this many, resampling the patients shows little of how they differ.
_FEW_PATIENTS = 10


@dataclass(frozen=True, slots=True)
class Answer:
    question: str
    sentences: Sequence[str]
    tables: Sequence[Table] = ()


def answers(whole: Document) -> list[Answer]:
    """The first is about misses. `whole` has `findings`, and may have `monitor_log`, `guarantees` and `warnings`."""
    found = whole["findings"]
    given = [Answer("Would it have missed anything that mattered?", [*_misses(whole)], [*_miss_tables(whole)])]
    if "calls" in found:
        given += [
            Answer("How many fewer calls?", [*_calls(found)], [*_call_tables(whole)]),
            Answer("How much later?", [*_delays(found)], [_delay_table(found)]),
            Answer("Which limits cause most calls?", [*_limits(found)], [*_limit_tables(found)]),
        ]
    return [*given, Answer("How sure is all this?", [*_certainty(whole)])]


def cautions_of(whole: Document) -> list[str]:
    """What a reader must know before trusting any answer."""
    return [*whole["cautions"], *filter(None, [whole.get("choice", {}).get("doubt")])]


def _misses(whole: Document) -> Iterator[str]:
    found = whole["findings"]
    for kind, figures in found["events"].items():
        name = EVENTS[kind][0] + ", in which a limit was passed for 45 s of a minute" * (kind == "sustained")
        missed, total = figures["missed"], figures["rang"]["of"]
        if not total:
            yield f"There were no {name}."
        elif not missed:
            yield f"Quietward rang for all the {name}: {part(figures['rang'])}."
        else:
            covered = sum(each["instead"] is not None for each in missed)
            instead = f" Another of its alarms, such as a technical one, was on for {covered} of the rest." * bool(
                covered
            )
            rung = f"It rang for {part(figures['rang'])}."
            yield f"Quietward did not ring for {len(missed):,} of the {name}. {rung}{instead}"
    rang = [each for each in _logged(whole) if each["outcome"] == Response.RANG]
    if already := sum(each["already_on"] for each in rang):
        yield f"Of the real monitor's alarms that it rang for, {already:,} found its alarm on already."
    if unjudged := _unjudged(whole).total():
        yield f"It cannot judge {unjudged:,} of the real monitor's alarms, such as those of rhythm. They must stay on."
    if checked := next(iter(whole.get("guarantees", {}).values()), None):
        yield f"Guarantees broken, such as that 45 s beyond a limit always sounds: {checked['broken'] or 'none'}."
    elif "guarantees" in whole and not whole["cautions"]:
        yield "The guarantees were not checked. --check does that, and takes about twice as long."
    if "calls" in found and "verdicts" not in found:
        yield "No clinician has labelled these alarms, so nothing here says which of them mattered."


def _logged(whole: Document) -> list[Document]:
    return [each for each in whole.get("monitor_log", {}).get("alarms", ()) if each["in_recording"]]


def _unjudged(whole: Document) -> Counter[str]:
    return Counter(each["text"] for each in _logged(whole) if each["outcome"] == Response.NOT_JUDGED)


def _miss_tables(whole: Document) -> Iterator[Table]:
    found = whole["findings"]
    for kind, figures in found["events"].items():
        variables = figures["by_variable"] if len(figures["by_variable"]) > 1 else {}
        parts = {"all": figures["rang"], **variables}
        rows = [[name, f"{each['of'] - each['count']:,}", part(each)] for name, each in parts.items()]
        if figures["rang"]["of"]:
            yield Table(EVENTS[kind][0].capitalize(), EVENTS[kind][1], ["", "not rung", "rung"], rows, ["all"])
    if unjudged := _unjudged(whole):
        note = "These need a waveform, have no readings or limit here, or have words that Quietward does not know."
        rows = [[text, f"{count:,}"] for text, count in unjudged.most_common()]
        yield Table("Alarms of the real monitor that are not Quietward's to judge", note, ["", "alarms"], rows)
    if verdicts := found.get("verdicts"):
        rows = [
            [name, part(each["sensitivity"]), part(each["farr"]), " / ".join(map(str, each["extra_alarms"].values()))]
            for name, each in {"all": verdicts, **verdicts["by_reviewer"]}.items()
        ]
        note = (
            "Sensitivity is the share of the monitor's true alarms that rang. FARR, the false alarm reduction rate, is "
            "the share of its false ones that did not. Where reviewers differ, the more serious verdict counts. "
            "Extra alarms are those that only Quietward rang, and are in neither share."
        )
        yield Table(
            "Verdicts", note, ["reviewer", "sensitivity", "FARR", "extra: true / false / advisory"], rows, ["all"]
        )


def _beside(figures: Document) -> str:
    """Another system's calls, and Quietward's as a multiple of them."""
    ratio = f", so Quietward makes {_ratio(figures)} times as many" if figures["ratio"] is not None else ""
    return f"{rate(figures)}{ratio}"


def _ratio(figures: Document) -> str:
    return with_interval(figures.get("ratio"), figures.get("ratio_interval"), 2)


def _calls(found: Document) -> Iterator[str]:
    calls = found["calls"]
    yield f"Quietward makes {rate(calls[QUIETWARD]['all'])} calls a bed-day, technical ones included. {_CALL}"
    if logged := found.get("calls_where_logged"):
        real, ours = logged[REAL_MONITOR], logged[QUIETWARD]
        yield (
            f"Where there is a log, it makes {rate(ours['patient'])} for the patient's own condition. "
            f"The real monitor makes {_beside(real['patient'])}."
        )
        yield (
            f"If all the real monitor's technical messages sounded, which a log does not say, it makes "
            f"{_beside(real['all'])}."
        )
    else:
        yield "The real monitor's alarms were not given, so this does not show that the ward would be quieter."
    yield f"A plain delay of 15 s, with hysteresis, makes {_beside(calls[DELAY_WITH_HYSTERESIS]['all'])}."
    yield f"The modelled monitor, which is no real device, makes {_beside(calls[MONITOR]['all'])}."


def _call_tables(whole: Document) -> Iterator[Table]:
    found = whole["findings"]
    header = ["", "all calls", "for the patient", "technical", "Quietward's, as a multiple"]

    def rows(systems: Document) -> list[list[str]]:
        return [[system_name(name), *map(rate, each.values()), _ratio(each["all"])] for name, each in systems.items()]

    yield Table("Calls a bed-day", f"{MODEL_NOTE} {_PLAIN_DELAY}", header, rows(found["calls"]), [QUIETWARD])
    if "monitor_log" in whole:
        if REAL_MONITOR not in found["calls"]:
            yield Table("The same, where there is a log", "", header, rows(found["calls_where_logged"]), [QUIETWARD])
        yield _logged_table(whole["monitor_log"])
    for by, parts in found["calls_by"].items():
        known = {name for each in parts.values() for name in each["calls"]}
        systems = [name for name in (QUIETWARD, REAL_MONITOR, *RULES) if name in known]
        cells = [
            [name, number(each["hours"], 1), *(rate(each["calls"][s]) if s in each["calls"] else NONE for s in systems)]
            for name, each in parts.items()
        ]
        if len(cells) > 1:
            by = "patient" if by == "recording" and "ward" in whole else by
            yield Table(f"Calls a bed-day, by {by}", "", ["", "hours", *map(system_name, systems)], cells)


def _logged_table(log: Document) -> Table:
    names = {
        "monitor_alarms": "The real monitor's alarms",
        "monitor_alarms_judged": "  of those, Quietward's to judge",
        "our_alarms": "Quietward's alarms",
        "our_extra_alarms": "  of those, extra: the monitor had none",
        "our_extra_on_shown_limits": "  of those, on a limit that the log shows",
        "monitor_technical": "The real monitor's technical episodes",
        "our_technical": "Quietward's technical alarms, silent ones too",
    }
    rows = [[name, f"{log['rates'][kind]['count']:,}", rate(log["rates"][kind])] for kind, name in names.items()]
    recordings: dict[str, list[str]] = {}
    for recording, figures in log["by_recording"].items():
        for each in figures["limits"]:
            recordings.setdefault(f"{each['variable']} {each['condition']} {each['limit']:g}", []).append(recording)
    shown = [
        f"{limit} in {some[0] if len(some) == 1 else plural(len(some), 'patient')}"
        for limit, some in recordings.items()
    ]
    note = (
        f"A log shows a limit only when it is crossed. This one shows {'; '.join(shown) or 'none'}. For the other "
        "limits, staff may have chosen wider ones than Quietward was given, or turned them off."
    )
    return Table("Alarms, before they are merged into calls", note, ["", "alarms", "a bed-day"], rows)


def _timed(found: Document) -> dict[str, Document]:
    """The delays that were measured, by what they count from."""
    origins = {
        "true_alarms": "the alarms labelled true",
        "real_alarms": "the real monitor",
        "sustained": "the modelled monitor",
    }
    delays = {origin: found["events"][kind]["delay"] for kind, origin in origins.items() if kind in found["events"]}
    return {origin: delay for origin, delay in delays.items() if delay["count"]}


def _median(delay: Document) -> str:
    return with_interval(delay["median"], delay["interval"])


def _delays(found: Document) -> Iterator[str]:
    for origin, delay in _timed(found).items():
        yield f"Quietward rings a median of {_median(delay)} s after {origin}, over {plural(delay['count'], 'alarm')}."
    if not _timed(found):
        yield "No alarm could be timed."
    if (plain := found["plain_delay"]["delay"])["count"]:
        yield f"A plain delay rings {_median(plain)} s after the modelled monitor."


def _delay_table(found: Document) -> Table:
    delays = {f"Quietward, after {origin}": delay for origin, delay in _timed(found).items()}
    delays["A plain delay with hysteresis, after the modelled monitor"] = found["plain_delay"]["delay"]
    rows = [
        [name, f"{each['count']:,}", _median(each), number(each["p95"]), number(each["longest"])]
        for name, each in delays.items()
    ]
    note = (
        "Half of the alarms come within the median, and an alarm that came first counts as 0. Alarms that did not ring "
        "are not here, nor are those that only continued an earlier violation. A median of under six has no interval."
    )
    return Table("Delay in seconds", note, ["", "alarms", "median", "95% within", "longest"], rows)


def _values(limit: Document) -> str:
    return ", ".join(f"{value:g}" for value in limit["values"]) or NONE


def _limits(found: Document) -> Iterator[str]:
    if not found["limits"]:
        yield "No limit caused a call."
        return
    first, calls = found["limits"][0], found["calls"][QUIETWARD]["all"]
    yield (
        f"The {first['condition']} limit of {first['variable']} ({_values(first)}) causes most: "
        f"{first['calls']['count']:,} of all {calls['count']:,} calls."
    )
    for other in first["others"]:
        kept = other["sustained_rang"]
        unrung = f", and {kept['of'] - kept['count']} of its {kept['of']} sustained violations would not ring"
        yield (
            f"At {_values(other)}, all calls would go from {other['all_calls_before']['per_bed_day']:.0f} to "
            f"{rate(other['all_calls'])} a bed-day{unrung * bool(kept['of'])}."
        )
    if not any(limit["others"] for limit in found["limits"]):
        yield "No other values were tried."


def _limit_tables(found: Document) -> Iterator[Table]:
    total, rows, others = found["calls"][QUIETWARD]["all"]["count"], [], []
    for limit in found["limits"]:
        name, count = f"{limit['variable']} {limit['condition']}", limit["calls"]["count"]
        shares = percent(count / total, 0), percent(limit["most_from_one_patient"] / count, 0)
        rows.append([name, _values(limit), rate(limit["calls"]), *shares])
        others += [
            [name, _values(limit), _values(other), rate(other["all_calls"]), part(other["sustained_rang"])]
            for other in limit["others"]
        ]
    if rows:
        note = "A call counts under the alarm that began it. The last column is the share of the patient with most."
        yield Table("Calls by limit", note, ["", "set at", "a bed-day", "of all calls", "from one patient"], rows)
    if others:
        note = (
            "The patients were run again with one limit moved. The last column is the price: how many sustained "
            "violations of the present limit would still ring. Which limit is safe is for a clinician to say."
        )
        yield Table("Other limits", note, ["", "from", "to", "all calls a bed-day", "still rung"], others)


def _certainty(whole: Document) -> Iterator[str]:
    found = whole["findings"]
    if "calls" in found:
        counts = [each["calls"][QUIETWARD]["count"] for each in found["calls_by"]["recording"].values()]
        yield f"This rests on {plural(found['patients'], 'patient')} and {found['hours']:,.1f} hours."
        if len(counts) > 1 and sum(counts):
            yield f"One patient gave {percent(max(counts) / sum(counts), 0)} of Quietward's calls."
        if len(counts) < _FEW_PATIENTS:
            yield "Patients differ far more than hours do. With so few, others may well lie outside the intervals."
    yield (
        "Brackets hold 95% intervals: the values that these data leave plausible. Each is the wider of an exact "
        "interval for the count and one from resampling the patients. To show a sensitivity of 95% takes at least "
        f"{events_needed(0.95)} true alarms, all rung."
    )
    yield from whole.get("warnings", ())
