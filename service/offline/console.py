"""What the offline commands print about a file."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from service.recordings import Recording


def ignored_note(recording: "Recording") -> list[str]:
    """A note on the columns that are not read, if there are any."""
    return [f"ignored: {', '.join(recording.ignored)} (--column LABEL=VARIABLE reads one)"] if recording.ignored else []


def print_notes(recording: "Recording") -> None:
    """Print the notes not yet printed. Call this after a pass too, as a pass can add some."""
    for note in recording.notes:
        print(f"{recording.path.name}: {printable(note)}", file=sys.stderr)
    recording.notes.clear()


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr)


def printable(text: str) -> str:
    """Text from a file, with nothing in it that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


@contextmanager
def progress_bar(recording: "Recording") -> Iterator[Callable[[], None]]:
    """A bar on standard error, if that is a terminal. Call what this yields to move it to where the pass is."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(recording.path.name), total=1)
        yield lambda: bar.update(task, completed=recording.progress)
