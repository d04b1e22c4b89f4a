"""The HTML report: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Iterator
from html import escape

import matplotlib

from alarms.scoring.baselines import MONITOR
from service.offline.evaluation import plots
from service.offline.evaluation.document import shown_measures
from service.offline.evaluation.evaluation import Evaluation
from service.offline.evaluation.study import Measure, worst_events
from service.offline.evaluation.tables import CAVEAT, SECTIONS, Table, percent
from service.wire.documents import Document

_MOST_MISSED = 60
_EVENTS = {
    Measure.ANNOTATED: "true alarms",
    Measure.RULE_LABELLED: "sustained alarms",
    Measure.KNOWN_TRUTH: "simulated events",
}
_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Quietward evaluation</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #22272e; max-width: 1000px; margin: 2.5rem auto; padding: 0 1rem; }
h1 { margin: 0; } h2 { margin: 2.6rem 0 .3rem; padding-top: 1rem; border-top: 1px solid #d8dce2; font-size: 1.25rem; }
h3 { margin: 1.6rem 0 .3rem; font-size: 1rem; } p { color: #59616d; margin: .3rem 0 .8rem; max-width: 52rem; }
.cards { display: flex; flex-wrap: wrap; gap: .8rem; margin: 1rem 0; }
.cards div { flex: 1 1 15rem; background: #eef5fa; border-radius: 8px; padding: .8rem 1rem; color: #59616d; }
.cards b { display: block; font-size: 1.8rem; color: #005c91; }
.scroll { overflow-x: auto; } table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
td, th { padding: .28rem .7rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #eceef1; }
th { color: #59616d; font-weight: 600; border-color: #aab1bb; } .name { text-align: left; }
td.name:last-child { white-space: normal; }
.marked { background: #eef5fa; font-weight: 600; } img { width: 100%; margin-top: .6rem; break-inside: avoid; }
.caution { background: #fff4d6; color: #5c4400; font-weight: 600; padding: .6rem 1rem; border-radius: 8px; }
pre { background: #f4f5f7; padding: 1rem; border-radius: 8px; overflow-x: auto; }
</style></head><body><h1>Quietward evaluation</h1>"""


def report(evaluation: Evaluation, whole: Document) -> str:
    with matplotlib.rc_context(plots.STYLE):
        return "\n".join([_HEAD, *_summary(whole), *_sections(evaluation, whole), "</body></html>\n"])


def _summary(whole: Document) -> Iterator[str]:
    name = whole["profiles"][0]
    limits = "; ".join(
        f"{variable} " + ", ".join(f"{side} {each[side]:g}" for side in ("low", "high") if each[side] is not None)
        for variable, each in whole["limits"].items()
    )
    yield _text("p", f"What the profile {name} would have rung. Limits, unless a limits file changed them: {limits}.")
    yield from (_text("p", caution, "caution") for caution in whole["cautions"])
    cards = "".join(f"<div><b>{value}</b>{text}</div>" for value, text in _cards(whole, name))
    yield f"<div class=cards>{cards}</div>"
    if whole["recordings"]:
        yield _text("p", CAVEAT)


def _cards(whole: Document, name: str) -> Iterator[tuple[str, str]]:
    if whole["recordings"]:
        ours, theirs = (whole["calls"][system]["per_bed_day"] for system in (name, MONITOR))
        yield f"{ours:.0f}", f"calls a bed-day, where the modelled monitor makes {theirs:.0f}"
    if checked := whole["guarantees"][name]:
        yield str(checked["broken"]), "guarantees broken"
    if whole["recordings"]:
        figures = whole[Measure.RULE_LABELLED][name]
        counts, delay = figures["counts"], figures["delay_median"]
        yield percent(figures["caught"]), f"of {counts['sustained']} sustained alarms caught"
        yield percent(figures["suppressed"]), f"of {counts['transient']} transient alarms suppressed"
        yield "-" if delay is None else f"{delay:.0f} s", "median delay after the modelled monitor"
    if "experts" in whole:
        judged = whole["experts"][name]
        false = f"{judged['false_rang']} of {judged['false']} false"
        yield f"{judged['true_rang']} of {judged['true']}", f"alarms that experts found true ring, and {false}"


def _sections(evaluation: Evaluation, whole: Document) -> Iterator[str]:
    for key in (key for key in SECTIONS if key in whole):
        for index, table in enumerate(SECTIONS[key](whole)):
            yield from _table(table, "h3" if index else "h2")
        if key == Measure.RULE_LABELLED:
            for part in ("variable", "recording"):
                title = f"Limit alarms by {part}"
                yield _text("h3", title)
                yield _image(plots.alarm_counts(whole[key], f"by_{part}", whole["profiles"]), title)
        elif key == "sweep":
            yield _image(plots.sweep(whole), "SE against FARR for each variable")
        elif key == "choice":
            yield _text("pre", whole[key]["config"])
    for name in whole["profiles"]:
        yield from _events(evaluation, name)
    yield from _timelines(evaluation, whole["profiles"][0])


def _events(evaluation: Evaluation, profile: str) -> Iterator[str]:
    yield _text("h2", f"Where {profile} did worst")
    for measure in shown_measures(evaluation):
        missed, slowest = worst_events(evaluation.results, profile, measure)
        yield _text("h3", f"Missed {_EVENTS[measure]}: {len(missed) or 'none'}")
        if len(missed) > _MOST_MISSED:
            yield _text("p", f"The first {_MOST_MISSED} are drawn. The JSON output lists them all.")
        if missed:
            yield _image(plots.events(missed[:_MOST_MISSED]), "The missed events")
        if slowest:
            yield _text("h3", f"The slowest-caught {_EVENTS[measure]}")
            yield _image(plots.events(slowest), "The slowest-caught events")


def _timelines(evaluation: Evaluation, profile: str) -> Iterator[str]:
    if evaluation.recordings:
        yield _text("h2", "The recordings")
        yield _text("p", f"Each mark is an alarm raised: the model's in the upper row, those of {profile} below.")
    for trace in (case.trace for case in evaluation.recordings):
        ours, theirs = (
            [each for each in evaluation.results.select(Measure.RULE_LABELLED, system) if each.recording == trace.name]
            for system in (profile, MONITOR)
        )
        yield _text("h3", trace.name)
        yield _image(plots.timeline(trace, ours, theirs), f"Readings and alarms of {trace.name}")


def _table(table: Table, heading: str) -> Iterator[str]:
    yield _text(heading, table.title)
    if table.note:
        yield _text("p", table.note)
    yield "<div class=scroll><table>"
    for index, row in enumerate((table.header, *table.rows)):
        cells = (_text("td" if index else "th", cell, "name" * (i < table.labels)) for i, cell in enumerate(row))
        yield f"<tr{' class=marked' * (index > 0 and table.stands_out(row))}>{''.join(cells)}</tr>"
    yield "</table></div>"


def _text(tag: str, text: str, style: str = "") -> str:
    return f"<{tag}{f' class={style}' * bool(style)}>{escape(text)}</{tag}>"


def _image(svg: bytes, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
