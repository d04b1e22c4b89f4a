"""The report: one HTML file, with no script and nothing to fetch."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import tzinfo
from html import escape

from alarms.scoring.comparison import is_technical
from service.trial import chart
from service.trial.answers import EVENTS, answers, cautions_of
from service.trial.stay import Stay, Trial, milliseconds
from service.trial.wording import NONE, Table, moment, number
from service.wire.documents import Document

_HEAD = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Quietward trial report</title>
<style>{chart.STYLE}"""
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #22272e; max-width: 1000px; margin: 2.5rem auto; padding: 0 1rem; }
h1 { margin: 0; } h2 { margin: 2.6rem 0 .3rem; padding-top: 1rem; border-top: 1px solid #d8dce2; font-size: 1.25rem; }
h3 { margin: 1.6rem 0 .3rem; font-size: 1rem; } p { color: #59616d; margin: .3rem 0 .8rem; max-width: 52rem; }
h1.part { margin-top: 4rem; break-before: page; } h2, h3 { break-after: avoid; } a { color: #005c91; }
.answer { background: #eef5fa; border-radius: 8px; padding: .7rem 1rem .7rem 2rem; margin: .5rem 0; }
.answer li { margin: .2rem 0; overflow-wrap: anywhere; }
h2.question { margin-top: 1.4rem; padding: 0; border: 0; } h2 a { font-size: .85rem; font-weight: 400; }
.scroll { overflow-x: auto; } table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
td, th { padding: .28rem .7rem; text-align: right; white-space: pre; border-bottom: 1px solid #eceef1; }
th { color: #59616d; font-weight: 600; border-color: #aab1bb; white-space: normal; } .name { text-align: left; }
td.name:last-child { white-space: normal; }
.marked { background: #eef5fa; font-weight: 600; } img { width: 100%; margin-top: .6rem; }
.caution { background: #fff4d6; color: #5c4400; font-weight: 600; padding: .6rem 1rem; border-radius: 8px; }
pre { background: #f4f5f7; padding: 1rem; border-radius: 8px; overflow-x: auto; }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(290px, 1fr)); gap: 1rem; }
figure { margin: 0; } figcaption { font-size: .85rem; overflow-wrap: anywhere; }
form { display: flex; flex-wrap: wrap; gap: .5rem 1rem; align-items: end; margin: 1rem 0; }
form label { display: grid; color: #59616d; font-size: .85rem; } input { width: 7.5rem; }
input, button { font: inherit; padding: .3rem .5rem; }
img, figure, tr { break-inside: avoid; }
@media print {
  html { font-size: 11px; } h1.part { margin-top: 0; } .short { break-inside: avoid; }
  body { font-size: 10.5px; margin: 0; print-color-adjust: exact; } h2 a, form { display: none; }
  .scroll { overflow: visible; }
  td, th { padding: .2rem .4rem; white-space: pre-wrap; } .charts { grid-template-columns: repeat(3, 1fr); }
  figcaption { font-size: 9px; } pre { white-space: pre-wrap; }
}
</style></head><body><h1>Quietward trial report</h1>"""
# A month of a ward can have thousands of each, which no browser would print.
_MOST_CHARTS, _MOST_ROWS = 300, 1000
_SHORT_ROWS = 15
_LEGEND = (
    "The dotted line is the alarm, and the dashed ones are the limits. An amber bar is a limit alarm of "
    "Quietward's on that side, and a blue bar is a technical alarm."
)


def page(trial: Trial, whole: Document, appendix: Iterable[str] = (), controls: str = "") -> str:
    """`whole` has the trial's `findings`, as `answers` takes them. `appendix` and `controls` are HTML."""
    given = answers(whole)
    parts = [_HEAD, _STYLE, controls, *_introduction(whole)]
    for index, answer in enumerate(given, 1):
        link = f' <a href="#details{index}">details</a>' * bool(answer.tables)
        parts += [f"<h2 class=question>{index}. {escape(answer.question)}{link}</h2>", "<ul class=answer>"]
        parts += [*(text("li", sentence) for sentence in answer.sentences), "</ul>"]
    parts.append("<h1 class=part>Details</h1>")
    for index, answer in enumerate(given, 1):
        if answer.tables:
            parts.append(f'<h2 id="details{index}">{index}. {escape(answer.question)}</h2>')
        if index == 1:
            parts += _misses(trial, whole["findings"])
        parts += (line for each in answer.tables for line in table(each))
    parts += ["<h1 class=part>Appendix</h1>", *_alarm_lists(trial, whole), *appendix]
    return "\n".join([*parts, "</body></html>\n"])


def table(content: Table, heading: str = "h3") -> Iterator[str]:
    def row(tag: str, cells: Sequence[str], marked: bool = False) -> str:
        shown = (text(tag, cell, "name" * (index < content.labels)) for index, cell in enumerate(cells))
        return f"<tr{' class=marked' * marked}>{''.join(shown)}</tr>"

    # In print, a short table stays on one sheet with its title, and a long one repeats its header.
    yield f"<section{' class=short' * (len(content.rows) <= _SHORT_ROWS)}>{text(heading, content.title)}"
    if content.note:
        yield text("p", content.note)
    yield f"<div class=scroll><table><thead>{row('th', content.header)}</thead>"
    yield from (row("td", cells, content.stands_out(cells)) for cells in content.rows)
    yield "</table></div></section>"


def text(tag: str, content: str, style: str = "") -> str:
    return f"<{tag}{f' class={style}' * bool(style)}>{escape(content)}</{tag}>"


def _introduction(whole: Document) -> Iterator[str]:
    limits = "; ".join(
        f"{variable} " + ", ".join(f"{side} {each[side]:g}" for side in ("low", "high") if each[side] is not None)
        for variable, each in whole["limits"].items()
        if (each["low"], each["high"]) != (None, None)
    )
    where = f" in the ward {whole['ward']}," if "ward" in whole else ""
    others = "staff or the monitors" if "ward" in whole else "the monitor's log or a list of limits"
    yield text(
        "p",
        f"What Quietward would have rung{where} with the profile {whole['profiles'][0]}. Its limits, unless {others} "
        f"changed them, were {limits}. Brackets hold 95% intervals.",
    )
    if period := whole["findings"]["period"]:
        yield text("p", f"This report is about {period} only.", "caution")
    yield from (text("p", caution, "caution") for caution in cautions_of(whole))


def _misses(trial: Trial, found: Document) -> Iterator[str]:
    stays = {stay.name: stay for stay in (*trial.stays, *trial.judged)}
    for kind, figures in found["events"].items():
        if not (missed := figures["missed"]):
            continue
        yield text("h3", f"Not rung: {EVENTS[kind][0]}")
        # The longest are the likeliest to have mattered.
        drawn = missed if len(missed) <= _MOST_CHARTS else sorted(missed, key=lambda each: -(each["seconds"] or 0))
        if len(missed) > _MOST_CHARTS:
            yield text("p", _some_of(_MOST_CHARTS, len(missed), "drawn, the longest first"), "caution")
        yield text("p", _LEGEND)
        yield "<div class=charts>"
        yield from (_figure(stays[miss["recording"]], miss, trial.period.zone) for miss in drawn[:_MOST_CHARTS])
        yield "</div>"


def _figure(stay: Stay, miss: Document, zone: tzinfo) -> str:
    variable, time = miss["variable"], milliseconds(miss["time"])
    signals = stay.around([time], chart.USUAL_MS)
    if not chart.is_usual(signals, variable):
        signals = stay.around([time], chart.AROUND_MS)
    near = stay.ours.on_between(time - chart.AROUND_MS, time + chart.AROUND_MS)
    alarms = [each for each in near if each.condition is miss["condition"] or is_technical(each.condition)]
    name = miss["text"] or f"{variable} {miss['condition']}"
    length = "" if miss["seconds"] is None else f", for {miss['seconds']:.0f} s"
    where = f"{miss['recording']}, {moment(miss['time'], zone)}{length}"
    instead = f"Instead: {_name(miss['instead'])}" if miss["instead"] else "Nothing rang for it"
    caption = f"<figcaption>{text('b', name)}<br>{escape(where)}<br>{escape(instead)}</figcaption>"
    drawing = chart.chart(signals, variable, time, chart.seconds_shown(signals, variable), alarms)
    return f"<figure>{caption}{drawing}</figure>"


def _some_of(shown: int, total: int, how: str) -> str:
    return f"Of these {total:,}, {shown:,} are {how}. The JSON has them all, and so has a report on fewer dates."


def _list(title: str, note: str, header: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> Iterator[str]:
    left_out = f" {_some_of(_MOST_ROWS, len(rows), 'listed')}" * (len(rows) > _MOST_ROWS)
    return table(Table(title, note + left_out, header, rows[:_MOST_ROWS], labels=labels), "h2")


def _name(alarm: Document) -> str:
    return f"{alarm['variable'] or 'whole feed'} {alarm['condition'].replace('_', ' ')}, {alarm['priority']} priority"


def _alarm_lists(trial: Trial, whole: Document) -> Iterator[str]:
    if "monitor_log" not in whole:
        return

    def place(alarm: Document) -> list[str]:
        return [alarm["recording"], moment(alarm["time"], trial.period.zone)]

    def delay(alarm: Document) -> str:
        return "on already" if alarm["already_on"] else number(alarm["delay"])

    rows = [
        [*place(each), each["text"], each["outcome"].replace("_", " "), number(each["seconds"]), delay(each)]
        for each in whole["monitor_log"]["alarms"]
    ]
    note = "Technical means that only a technical alarm of Quietward's was on, and spared that none was."
    header = ["", "time", "alarm", "outcome", "lasted, s", "delay, s"]
    yield from _list("Each alarm of the real monitor", note, header, rows, labels=4)
    rows = [
        [*place(each), _name(each), number(each["seconds"]), *(_reading(each[name]) for name in ("value", "limit"))]
        for each in whole["monitor_log"]["extra"]
    ]
    note, header = "These met no alarm of the real monitor.", ["", "time", "alarm", "lasted, s", "value", "limit"]
    yield from _list("Quietward's extra alarms", note, header, rows, labels=3)


def _reading(value: float | None) -> str:
    return NONE if value is None else f"{round(value, 1):g}"
