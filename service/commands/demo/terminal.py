"""Alarms and calls as lines in a terminal."""

import os
import signal
import sys
import time

import typer

from alarms import Catalogue
from service.client import Subscriber
from service.wire.documents import Document
from service.wire.wording import alarm_text, alarm_title

_COLOURS = {"high": "red", "medium": "yellow", "low": "cyan"}


def say(line: str) -> None:
    """Print at once, also into a pipe. The demo stops when the pipe's reader has."""
    try:
        typer.echo(line)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        signal.raise_signal(signal.SIGTERM)


async def print_alarms(subscriber: Subscriber, catalogue: Catalogue) -> None:
    known: set[str] = set()
    async for message in subscriber:
        if message["type"] == "alarm":
            say(_line(message["event"], message["alarm"], catalogue))
        for alarm in message.get("alarms", ()):
            if alarm["id"] not in known:
                say(_line("raised", alarm, catalogue))
        known = set(subscriber.alarms)


def say_of_call(call: Document, event: str, text: str) -> None:
    say(typer.style(f"{_lead(call, event)}{text}".rstrip(), dim=True))


def _lead(subject: Document, event: str) -> str:
    """The columns that begin a line about an alarm or a call."""
    place = subject["bed"] or subject["patient"] or "ward"
    return f"{time.strftime('%H:%M:%S')}  {place:<8} {event:<12} {subject['priority']:<6}  "


def _line(event: str, alarm: Document, catalogue: Catalogue) -> str:
    sounding = event in ("raised", "escalated", "reminded")
    line = _lead(alarm, event) + (alarm_text if sounding else alarm_title)(alarm, catalogue)
    return typer.style(line, fg=_COLOURS[alarm["priority"]]) if sounding else typer.style(line, dim=True)
