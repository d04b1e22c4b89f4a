"""The appendix of the report on recordings, as HTML: the baselines' tables, and their plots."""

import base64
from collections.abc import Iterator
from html import escape

import matplotlib

from alarms.scoring.baselines import MONITOR
from service.offline.evaluation import plots
from service.offline.evaluation.document import shown_measures
from service.offline.evaluation.evaluation import Evaluation
from service.offline.evaluation.scoring_jobs import Measure, worst_events
from service.offline.evaluation.tables import SECTIONS
from service.trial.page import table, text
from service.wire.documents import Document

_MOST_MISSED = 60
_EVENTS = {
    Measure.ANNOTATED: "true alarms",
    Measure.RULE_LABELLED: "sustained alarms",
    Measure.KNOWN_TRUTH: "simulated events",
}


def appendix(evaluation: Evaluation, whole: Document) -> list[str]:
    about = "The rest sets each profile beside simpler alarm systems, on the whole of each recording."
    with matplotlib.rc_context(plots.STYLE):
        return [text("h2", "Every system, by every measure"), text("p", about), *_sections(evaluation, whole)]


def _sections(evaluation: Evaluation, whole: Document) -> Iterator[str]:
    for key in (key for key in SECTIONS if key in whole):
        for index, content in enumerate(SECTIONS[key](whole)):
            yield from table(content, "h3" if index else "h2")
        if key == Measure.RULE_LABELLED:
            for part in ("variable", "recording"):
                title = f"Limit alarms by {part}"
                yield text("h3", title)
                yield _image(plots.alarm_counts(whole[key], f"by_{part}", whole["profiles"]), title)
        elif key == "sweep":
            yield _image(plots.sweep(whole), "SE against FARR for each variable")
        elif key == "choice":
            yield text("pre", whole[key]["config"])
    for name in whole["profiles"]:
        yield from _events(evaluation, name)
    yield from _timelines(evaluation, whole["profiles"][0])


def _events(evaluation: Evaluation, profile: str) -> Iterator[str]:
    yield text("h2", f"Where {profile} did worst")
    for measure in shown_measures(evaluation):
        missed, slowest = worst_events(evaluation.results, profile, measure)
        yield text("h3", f"Missed {_EVENTS[measure]}: {len(missed) or 'none'}")
        if len(missed) > _MOST_MISSED:
            yield text("p", f"The first {_MOST_MISSED} are drawn. The JSON output lists them all.")
        if missed:
            yield _image(plots.events(missed[:_MOST_MISSED]), "The missed events")
        if slowest:
            yield text("h3", f"The slowest-caught {_EVENTS[measure]}")
            yield _image(plots.events(slowest), "The slowest-caught events")


def _timelines(evaluation: Evaluation, profile: str) -> Iterator[str]:
    if evaluation.recordings:
        yield text("h2", "The recordings")
        yield text("p", f"Each mark is an alarm raised: the model's in the upper row, those of {profile} below.")
    for trace in (case.trace for case in evaluation.recordings):
        ours, theirs = (
            [each for each in evaluation.results.select(Measure.RULE_LABELLED, system) if each.recording == trace.name]
            for system in (profile, MONITOR)
        )
        yield text("h3", trace.name)
        yield _image(plots.timeline(trace, ours, theirs), f"Readings and alarms of {trace.name}")


def _image(svg: bytes, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
