"""The review's pages: one alarm at a time, with nothing in them that tells which system rang."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from datetime import tzinfo
from html import escape
from importlib.resources import files
from typing import Annotated, NamedTuple, Protocol
from urllib.parse import parse_qs

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from alarms.scoring.comparison import same_measurement
from alarms.scoring.measures import Verdict
from service.trial import chart
from service.trial.page import text
from service.trial.review.queue import ReviewItem
from service.trial.stay import clock_time
from service.trial.summary import Signals
from service.trial.wording import moment

_LONGEST_COMMENT = 1000
_MEANINGS = {
    Verdict.TRUE: "real, and it needed attention",
    Verdict.ADVISORY: "real, but it needed no action",
    Verdict.FALSE: "an artefact",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
}
_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Alarm review</title>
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


class Given(NamedTuple):
    verdict: Verdict
    comment: str


class Shown(NamedTuple):
    """An alarm as one reviewer sees it. `number` is its place in the queue. Its neighbours are given by key."""

    item: ReviewItem
    signals: Signals
    given: Given | None
    number: int
    previous: str | None
    following: str | None


class Progress(NamedTuple):
    judged: int
    total: int
    last: str | None


class Review(Protocol):
    """One reviewer's way through a queue of alarms. An alarm's key is the last part of its page's address."""

    reviewer: str
    zone: tzinfo

    async def show(self, key: str) -> Shown | None: ...

    async def give(self, item: ReviewItem, key: str, given: Given) -> None:
        """The verdict is stored for good when this returns."""

    async def next_without_verdict(self, after: int) -> str | None:
        """The first such alarm after the one with this number, going round to the beginning if need be."""

    async def progress(self) -> Progress: ...


def review_routes(review_of: Callable[..., Awaitable[Review] | AsyncIterator[Review]]) -> APIRouter:
    """The pages of a review. `review_of` is the FastAPI dependency that gives a request its review."""
    router = APIRouter()

    async def shown_at(review: Review, key: str) -> Shown:
        if shown := await review.show(key):
            return shown
        raise HTTPException(404, "there is no such alarm to review")

    @router.get("/keys.js")
    async def keys() -> Response:
        return Response(files(__package__).joinpath("keys.js").read_bytes(), media_type="text/javascript")

    @router.get("/")
    async def resume(review: Annotated[Review, Depends(review_of)]) -> Response:
        if key := await review.next_without_verdict(0):
            return RedirectResponse(key, 303)
        _, total, last = await review.progress()
        if not total:
            return _page([text("h1", "There is no limit alarm to review yet")])
        done = text("h1", f"All {total} alarms have your verdict")
        return _page([done, f'<p>They are saved. <a data-key="arrowleft" href="{last}">Look again</a></p>'])

    @router.get("/{key}")
    async def show(review: Annotated[Review, Depends(review_of)], key: str) -> Response:
        shown, (judged, total, _) = await shown_at(review, key), await review.progress()
        progress = f"Alarm {shown.number} of {total}. {review.reviewer} has judged {judged}."
        return _page([*_heading(shown, review.zone, progress), *_signals(shown), *_form(shown)])

    @router.post("/{key}")
    async def judge(review: Annotated[Review, Depends(review_of)], key: str, request: Request) -> Response:
        form = {name: values[0] for name, values in parse_qs((await request.body()).decode(errors="replace")).items()}
        comment = " ".join("".join(each if each.isprintable() else " " for each in form.get("comment", "")).split())
        if form.get("verdict") not in _MEANINGS or len(comment) > _LONGEST_COMMENT:
            raise HTTPException(422, f"expected true, advisory or false, and at most {_LONGEST_COMMENT} characters")
        shown = await shown_at(review, key)
        await review.give(shown.item, key, Given(Verdict(form["verdict"]), comment))
        return RedirectResponse(await review.next_without_verdict(shown.number) or "./", 303)

    return router


def name_page(kept: Mapping[str, str]) -> Response:
    """Asks who is reviewing, and comes back to the same address with `reviewer` and these parameters in its query."""
    note = "You will see one alarm at a time, and will not be told which system rang. Verdicts are stored by name."
    fields = [f'<input type="hidden" name="{escape(name)}" value="{escape(value)}">' for name, value in kept.items()]
    fields += ['<label for="name">Your name</label><input id="name" name="reviewer" required maxlength="60" autofocus>']
    form = f"<form><div>{''.join(fields)}<button>Begin</button></div></form>"
    return _page([text("h1", "Alarm review"), text("p", note), form], script="")


def _page(parts: Sequence[str], script: str = '<script type="module" src="keys.js"></script>') -> Response:
    page = [_HEAD, chart.STYLE, "</style>", script, "</head><body>", *parts, "</body></html>"]
    return HTMLResponse("\n".join(page), headers=_HEADERS)


def _heading(shown: Shown, zone: tzinfo, progress: str) -> Iterator[str]:
    item, trace = shown.item, shown.signals.trace
    yield text("h1", f"{trace.catalogue[item.variable].label or item.variable} {item.condition}")
    where = f"{item.patient}, {moment(clock_time(trace.start, item.onset(shown.signals)), zone)}"
    yield text("p", f"{progress} {where}. The dotted line is where it began, and the dashed ones are limits.")


def _signals(shown: Shown) -> Iterator[str]:
    """The alarm's own variable, large, and then each of the patient's other measurements."""
    signals, own, onset = shown.signals, shown.item.variable, shown.item.onset(shown.signals)
    seconds, drawn = chart.seconds_shown(signals, own), {*same_measurement(own)}
    yield chart.chart(signals, own, onset, seconds, size=(800, 190))
    yield "<div class=others>"
    for variable in (name for name in signals.trace.values if name not in drawn):
        drawn.update(same_measurement(variable))
        yield chart.chart(signals, variable, onset, seconds)
    yield "</div>"


def _form(shown: Shown) -> Iterator[str]:
    given = shown.given
    # Enter in the comment would press the first button, were that not disabled.
    yield '<form method="post"><button hidden disabled></button><div>'
    for verdict, meaning in _MEANINGS.items():
        pressed = "true" if given and given.verdict is verdict else "false"
        attributes = f'name="verdict" value="{verdict}" data-key="{verdict[0]}" aria-pressed="{pressed}"'
        yield f"<button {attributes}><kbd>{verdict[0].upper()}</kbd> <b>{verdict.capitalize()}</b>: {meaning}</button>"
    yield '</div><div><label for="comment"><kbd>C</kbd> Comment, saved with the verdict</label>'
    attributes = f'data-key="c" autocomplete="off" maxlength="{_LONGEST_COMMENT}"'
    yield f'<input id="comment" name="comment" {attributes} value="{escape(given.comment if given else "")}">'
    if shown.previous:
        yield f'<a data-key="arrowleft" href="{shown.previous}"><kbd>←</kbd> Back</a>'
    if shown.following:
        yield f'<a data-key="arrowright" href="{shown.following}"><kbd>→</kbd> Skip</a>'
    yield "</div></form>"
