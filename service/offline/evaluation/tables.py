"""The tables of every system and measure, for the terminal and the report's appendix alike."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from alarms.scoring.baselines import MODEL_NOTE, MONITOR
from alarms.scoring.intervals import exact_share
from service.offline.evaluation import profile_choice
from service.offline.evaluation.scoring_jobs import Measure
from service.trial.wording import NONE, Table, number, percent, percent_range, rate, system_name
from service.wire.documents import Document

CAVEAT = "Rule labels say how long a violation lasted, not whether it mattered. They are no clinical validation."
_MOST_FINDINGS = 10


def _alarms(figures: Document) -> str:
    return f"{figures['counts']['alarms']} to 0" if figures["alarms"] is None else percent(figures["alarms"])


def _share(figures: Document, name: str) -> str:
    return NONE if figures[name] is None else f"{percent(figures[name])} ({percent_range(figures[f'{name}_interval'])})"


def _rung(figures: Document, verdict: str) -> str:
    rang, judged = figures[f"{verdict}_rang"], figures[verdict]
    return f"{rang} of {judged}" + f" ({percent_range(exact_share(rang, judged))})" * bool(judged)


def _delay(figures: Document) -> str:
    return NONE if figures["delay_median"] is None else f"{figures['delay_median']:.0f} / {figures['delay_p95']:.0f} s"


Columns = Mapping[str, Callable[[Document], str]]
_RULE_LABELLED: Columns = {
    "alarms": _alarms,
    "caught": lambda figures: percent(figures["caught"]),
    "suppressed": lambda figures: percent(figures["suppressed"]),
    "delay": _delay,
    "time": lambda figures: number(figures["time"], 2),
}
_FAULTS: Columns = {"as faults": lambda figures: str(figures["counts"]["caught_as_faults"])}
_CALLS: Columns = {
    "calls": lambda figures: str(figures["count"]),
    "a bed-day": rate,
    "limits": lambda figures: number(figures["limit_per_bed_day"], 1),
    "others": lambda figures: number(figures["other_per_bed_day"], 1),
}
_EXPERTS: Columns = {
    "true alarms rung": lambda figures: _rung(figures, "true"),
    "false alarms rung": lambda figures: _rung(figures, "false"),
}
_COUNTED: Columns = {"model": lambda figures: str(figures["counts"]["monitor_alarms"]), **_RULE_LABELLED}
_ANNOTATED: Columns = {
    "SE": lambda figures: _share(figures, "se"),
    "FARR": lambda figures: _share(figures, "farr"),
    "delay": _delay,
}
_LABELS: Columns = {
    "true": lambda figures: str(figures["counts"]["true"]),
    "false": lambda figures: str(figures["counts"]["false"]),
    **_ANNOTATED,
}
_BESIDE_LABELS: Columns = {
    "unlabelled": lambda figures: str(figures["counts"]["unlabelled"]),
    "while off": lambda figures: str(figures["counts"]["while_off"]),
}
_KNOWN_TRUTH: Columns = {
    "caught": lambda figures: percent(figures["caught"]),
    "delay": _delay,
    "false a day": lambda figures: number(figures["false_per_bed_day"], 1),
}


def _table(title: str, note: str, columns: Columns, rows: Mapping[str, Document], marked: Sequence[str] = ()) -> Table:
    cells = [[system_name(name), *(cell(figures) for cell in columns.values())] for name, figures in rows.items()]
    return Table(title, note, ["", *columns], cells, marked)


def _breakdowns(whole: Document, measure: Measure, columns: Columns) -> Iterator[Table]:
    for name in whole["profiles"]:
        for part in ("variable", "recording"):
            if len(rows := whole[measure][name][f"by_{part}"]) > 1:
                yield _table(f"{name}, by {part}", "", columns, rows)


def calls(whole: Document) -> Iterator[Table]:
    systems, profiles = whole["calls"], whole["profiles"]
    note = (
        "A call is any alarm, technical ones too, raised or escalated at medium or high priority more than 15 s after "
        "the last call. Nobody acknowledges. Limits and others add up to the calls a bed-day. "
        f"The model and the delays call for their limit alarms, and for each loss of 15 s. {MODEL_NOTE}"
    )
    broken = {name: each["among"]["recordings"] for name, each in whole["guarantees"].items() if each}
    columns = {**_CALLS, "guarantees broken": lambda figures: str(figures["broken"])} if broken else _CALLS
    beside = {name: {**figures, "broken": broken.get(name, "no guarantees")} for name, figures in systems.items()}
    yield _table("Calls", note, columns, beside, profiles)
    shown = [MONITOR, *profiles]
    for part, note in (("kind", "A call is counted under the alarm that began it."), ("recording", "")):
        parts = [systems[name][f"by_{part}"] for name in shown]
        names = dict.fromkeys(name for each in (*parts[1:], parts[0]) for name in each)
        rows = [[name, *(_rate(each.get(name)) for each in parts)] for name in names]
        if len(rows) > (part == "recording"):
            yield Table(f"Calls a bed-day, by {part}", note, ["", *map(system_name, shown)], rows)


def _rate(figures: Document | None) -> str:
    return NONE if figures is None else number(figures["per_bed_day"], 1)


def guarantees(whole: Document) -> Iterator[Table]:
    checked = {name: figures for name, figures in whole["guarantees"].items() if figures}
    if not checked:
        return
    rows = [[name, *map(str, figures["among"].values())] for name, figures in checked.items()]
    note = "Counted from the raw readings, by a checker that shares no code with the rules. Each count must be 0."
    yield Table("Guarantees broken", note, ["", *next(iter(checked.values()))["among"]], rows, list(checked))
    for name, figures in checked.items():
        rows = [
            [each["recording"], f"{each['at']:.0f} s", str(each["guarantee"]), each["sentence"]]
            for each in figures["findings"][:_MOST_FINDINGS]
        ]
        if rows:
            note = "The JSON output lists them all." * (figures["broken"] > len(rows))
            yield Table(f"Where {name} broke them", note, ["", "at", "guarantee", ""], rows, labels=4)


def experts(whole: Document) -> Iterator[Table]:
    systems = whole["experts"]
    note = (
        "An alarm is rung if one of HR or PULSE, on its side, is on at some time from 10 s before it. "
        "The limits and extreme limits of HR are 40 and 140."
    )
    yield _table("Alarms judged by experts", note, _EXPERTS, systems, whole["profiles"])
    for name in whole["profiles"]:
        yield _table(f"{name}, by alarm", "", _EXPERTS, systems[name]["by_alarm"])


def rule_labelled(whole: Document) -> Iterator[Table]:
    systems = whole[Measure.RULE_LABELLED]
    counts, hours = systems[MONITOR]["counts"], sum(each["hours"] for each in whole["recordings"])
    note = (
        f"{hours:.1f} h, {counts['monitor_alarms']} alarms of the modelled monitor: {counts['sustained']} sustained, "
        f"{counts['transient']} transient. Alarms and time in alarm are against the model's. Delay is median / p95 "
        f"from the model's alarm, over {counts['timed']} fresh onsets. Some may be caught as faults, by a fault "
        f"of the sensor in place of a limit alarm. {CAVEAT}"
    )
    yield _table("Recordings, rule-labelled", note, {**_RULE_LABELLED, **_FAULTS}, systems, whole["profiles"])
    yield from _breakdowns(whole, Measure.RULE_LABELLED, _COUNTED)


def per_bed_day(whole: Document) -> Iterator[Table]:
    names = {
        "scored": "limit: HR, ABP_S, ABP_M, SpO2",
        "heart_rate_0": "limit: HR 0 with no pulse",
        "pulse": "limit: PULSE",
        "other_variables": "limit: other variables",
    }
    rates = list(whole["per_bed_day"].values())
    rows = [[text, *(number(each["limit"][kind], 1) for each in rates)] for kind, text in names.items()]
    for kind in sorted({kind for each in rates for kind in each["technical"]}):
        rows.append([f"technical: {kind}", *(number(each["technical"].get(kind, 0), 1) for each in rates)])
    rows.append(["technical: all", *(number(each["technical_total"], 1) for each in rates)])
    days = sum(each["hours"] for each in whole["recordings"]) / 24
    theirs = whole[Measure.RULE_LABELLED][MONITOR]["counts"]["alarms"] / days
    note = f"The first three rows are the alarms scored above, of which the modelled monitor has {theirs:.1f}."
    yield Table("Alarms per bed-day", note, ["", *whole["profiles"]], rows, ["technical: all"])


def annotated(whole: Document) -> Iterator[Table]:
    systems, by_site = whole[Measure.ANNOTATED], whole["labels"] == "site"
    counts = systems[MONITOR]["counts"]
    note = (
        f"{counts['true']} true and {counts['false']} false alarms; {counts['excluded']} more false ones overlap a "
        "true one and are excluded. SE is sensitivity, and FARR the false alarm reduction rate. "
    )
    if by_site:
        note += "Unlabelled alarms have no labelled one within a minute, though the monitor's alarms were on."
    else:
        note += "With no --labels, sustained alarms stand in for true ones and transient for false."
    note += " A sensor fault does not detect a true alarm here."
    title = f"The paper's measure, on {'annotated alarms' if by_site else 'rule labels'}"
    yield _table(title, note, {**_ANNOTATED, **(_BESIDE_LABELS if by_site else {})}, systems, whole["profiles"])
    if by_site:
        yield from _breakdowns(whole, Measure.ANNOTATED, _LABELS)


def sweep(whole: Document) -> Iterator[Table]:
    widths = {width: figures["by_variable"] for width, figures in whole["sweep"].items()}
    rows = [
        [str(width), *(f"{percent(each['se'])} / {percent(each['farr'])}" for each in variables.values())]
        for width, variables in widths.items()
    ]
    note = "SE / FARR of aoTRM-LS alone, with no alarm rules, as in the paper."
    yield Table("The filter's least width", note, ["min_width", *next(iter(widths.values()))], rows)


def known_truth(whole: Document) -> Iterator[Table]:
    systems, rows = whole[Measure.KNOWN_TRUTH], []
    for noise in systems[MONITOR]["by_noise"]:
        for index, (system, figures) in enumerate(systems.items()):
            cells = (cell(figures["by_noise"][noise]) for cell in _KNOWN_TRUTH.values())
            rows.append(["" if index else noise, system_name(system), *cells])
    note = (
        f"{systems[MONITOR]['hours']:.0f} simulated hours, {systems[MONITOR]['counts']['events']} events. "
        "Delay is median / p95 from the true crossing."
    )
    yield Table("Known truth", note, ["patients", "", *_KNOWN_TRUTH], rows, whole["profiles"], labels=2)


def chosen(whole: Document) -> Iterator[Table]:
    found = whole["choice"]
    least = found["least_sensitivity"]
    for part, title in (("chosen_on", "where it was chosen"), ("held_out", "left out of the choice")):
        scores = found[part]["scores"]
        tuned = scores[profile_choice.NAME]["by_variable"]
        rows = {
            f"{found['base']} (base)": scores[profile_choice.BASE],
            profile_choice.NAME: scores[profile_choice.NAME],
        }
        rows |= {f"{profile_choice.NAME}: {variable}": figures for variable, figures in tuned.items()}
        note = f"On {'; '.join(found[part]['recordings'])}."
        if short := [name for name, figures in tuned.items() if figures["se"] is not None and figures["se"] < least]:
            note += f" It falls short of {percent(least)} here on {', '.join(short)}."
        elif scores[profile_choice.NAME]["se"] is None:
            note += " There is no true alarm here, so this says nothing of its sensitivity."
        yield _table(f"The chosen profile, {title}", note, _LABELS, rows, [profile_choice.NAME])


# Each key of the document that has tables, in the order shown.
SECTIONS: Mapping[str, Callable[[Document], Iterator[Table]]] = {
    "calls": calls,
    "guarantees": guarantees,
    "experts": experts,
    Measure.RULE_LABELLED: rule_labelled,
    "per_bed_day": per_bed_day,
    Measure.ANNOTATED: annotated,
    "sweep": sweep,
    Measure.KNOWN_TRUTH: known_truth,
    "choice": chosen,
}
