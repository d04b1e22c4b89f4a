"""The review's pages: one alarm at a time, with nothing in them that tells which system rang."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo
from html import escape
from importlib.resources import files
from urllib.parse import parse_qs

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from alarms.scoring.comparison import same_measurement
from alarms.scoring.measures import Verdict
from service.trial import chart
from service.trial.page import text
from service.trial.review.queue import Question
from service.trial.review.verdicts import Given, VerdictFile
from service.trial.stay import clock_time
from service.trial.wording import moment

_LONGEST_COMMENT = 1000
_MEANINGS = {
    Verdict.TRUE: "real, and it needed attention",
    Verdict.ADVISORY: "real, but it needed no action",
    Verdict.FALSE: "an artefact",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'unsafe-inline'; form-action 'self'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
}
_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Alarm review</title><script type="module" src="keys.js"></script>
<style>
body { font: 15px/1.4 system-ui, sans-serif; color: #22272e; max-width: 1100px; margin: 1rem auto; padding: 0 1rem; }
h1 { margin: 0; font-size: 1.4rem; } p { color: #59616d; margin: .2rem 0 .6rem; } a { color: #005c91; }
.others { display: grid; grid-template-columns: repeat(auto-fill, minmax(300px, 1fr)); gap: .6rem; }
form { position: sticky; bottom: 0; background: #fff; padding: .6rem 0; border-top: 1px solid #d8dce2; }
form div { display: flex; flex-wrap: wrap; gap: .6rem; margin-bottom: .5rem; align-items: center; }
button, input { flex: 1; font: inherit; padding: .5rem; border: 1px solid #8b94a1; border-radius: 6px; }
button { background: #f4f5f7; cursor: pointer; } button[aria-pressed=true] { background: #005c91; color: #fff; }
kbd { border: 1px solid; border-radius: 4px; padding: 0 .35rem; }
"""


def review_routes(questions: Sequence[Question], verdicts: VerdictFile, zone: tzinfo) -> APIRouter:
    """The handlers are coroutines, so that only one at a time reads the signals or writes a verdict."""
    router = APIRouter()

    def asked(number: int) -> Question:
        if not 1 <= number <= len(questions):
            raise HTTPException(404, f"the alarms are numbered from 1 to {len(questions)}")
        return questions[number - 1]

    def next_without_verdict(after: int) -> int | None:
        order = (*range(after + 1, len(questions) + 1), *range(1, after + 1))
        return next((number for number in order if not verdicts.given(asked(number))), None)

    @router.get("/keys.js")
    async def keys() -> Response:
        return Response(files(__package__).joinpath("keys.js").read_bytes(), media_type="text/javascript")

    @router.get("/")
    async def resume() -> Response:
        if number := next_without_verdict(0):
            return RedirectResponse(str(number), 303)
        done = text("h1", f"All {len(questions)} alarms have your verdict")
        return _page([done, f'<p>They are saved. <a data-key="arrowleft" href="{len(questions)}">Look again</a></p>'])

    @router.get("/{number}")
    async def show(number: int) -> Response:
        question, done = asked(number), sum(verdicts.given(each) is not None for each in questions)
        progress = f"Alarm {number} of {len(questions)}. {verdicts.reviewer} has judged {done}."
        form = _form(verdicts.given(question), number, len(questions))
        return _page([*_heading(question, zone, progress), *_signals(question), *form])

    @router.post("/{number}")
    async def judge(number: int, request: Request) -> Response:
        form = {name: values[0] for name, values in parse_qs((await request.body()).decode(errors="replace")).items()}
        comment = " ".join("".join(each if each.isprintable() else " " for each in form.get("comment", "")).split())
        if form.get("verdict") not in _MEANINGS or len(comment) > _LONGEST_COMMENT:
            raise HTTPException(422, f"expected true, advisory or false, and at most {_LONGEST_COMMENT} characters")
        try:
            verdicts.give(asked(number), Given(Verdict(form["verdict"]), comment))
        except OSError as error:
            raise HTTPException(507, f"this verdict is not saved: {error.strerror or error}") from None
        return RedirectResponse(str(next_without_verdict(number) or "./"), 303)

    return router


def _page(parts: Sequence[str]) -> Response:
    page = [_HEAD, chart.STYLE, "</style></head><body>", *parts, "</body></html>"]
    return HTMLResponse("\n".join(page), headers=_HEADERS)


def _heading(question: Question, zone: tzinfo, progress: str) -> Iterator[str]:
    trace = question.stay.trace
    yield text("h1", f"{trace.catalogue[question.variable].label or question.variable} {question.condition}")
    where = f"{trace.name}, {moment(clock_time(trace, question.onset), zone)}"
    yield text("p", f"{progress} {where}. The dotted line is where it began, and the dashed ones are limits.")


def _signals(question: Question) -> Iterator[str]:
    """The alarm's own variable, large, and then each of the patient's other measurements."""
    stay, onset = question.stay, question.onset
    seconds, shown = chart.seconds_shown(stay, question.variable), {*same_measurement(question.variable)}
    yield chart.chart(stay, question.variable, onset, seconds, size=(800, 190))
    yield "<div class=others>"
    for variable in (name for name in stay.trace.values if name not in shown):
        shown.update(same_measurement(variable))
        yield chart.chart(stay, variable, onset, seconds)
    yield "</div>"


def _form(given: Given | None, number: int, last: int) -> Iterator[str]:
    # Enter in the comment would press the first button, were that not disabled.
    yield '<form method="post"><button hidden disabled></button><div>'
    for verdict, meaning in _MEANINGS.items():
        pressed = "true" if given and given.verdict is verdict else "false"
        attributes = f'name="verdict" value="{verdict}" data-key="{verdict[0]}" aria-pressed="{pressed}"'
        yield f"<button {attributes}><kbd>{verdict[0].upper()}</kbd> <b>{verdict.capitalize()}</b>: {meaning}</button>"
    yield '</div><div><label for="comment"><kbd>C</kbd> Comment, saved with the verdict</label>'
    attributes = f'data-key="c" autocomplete="off" maxlength="{_LONGEST_COMMENT}"'
    yield f'<input id="comment" name="comment" {attributes} value="{escape(given.comment if given else "")}">'
    if number > 1:
        yield f'<a data-key="arrowleft" href="{number - 1}"><kbd>←</kbd> Back</a>'
    if number < last:
        yield f'<a data-key="arrowright" href="{number + 1}"><kbd>→</kbd> Skip</a>'
    yield "</div></form>"
