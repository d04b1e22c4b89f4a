"""The options and messages of every command that reads a recording."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.offline.console import ignored_note, print_notes
from service.wire.errors import UsageError

if TYPE_CHECKING:
    from alarms import Catalogue
    from service.recordings import ReadOptions, Recording


def _flag(name: str, kind: Any, metavar: str | None, text: str) -> inspect.Parameter:
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text, rich_help_panel="Reading the file")
    default = False if kind is bool else None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


_TEXT, _NUMBER, _SEVERAL = str | None, float | None, list[str] | None
_FLAGS = [
    _flag("time_column", _TEXT, "LABEL", "The column of times. #3 is the third column, here and below."),
    _flag("time_unit", _TEXT, "UNIT", "What numeric times count: ns, us, ms, s, min, h, d, or excel for its dates."),
    _flag("tick_rate", _NUMBER, "HZ", "Times count ticks, this many a second."),
    _flag("date_order", _TEXT, "ORDER", "dmy, mdy or ymd."),
    _flag("time_zone", _TEXT, "ZONE", "The zone of times that give none, such as Europe/Berlin or +01:00."),
    _flag("interval", _NUMBER, "SECONDS", "Rows are this far apart, whatever times they hold."),
    _flag("start", _TEXT, "TIME", "The date and time that elapsed times count from."),
    _flag("column", _SEVERAL, "LABEL=VARIABLE", "Read a column as this variable; LABEL= leaves it out. Repeatable."),
    _flag("value_column", _TEXT, "LABEL", "The column of values, in a file with one value a row."),
    _flag("unit", _SEVERAL, "VARIABLE=UNIT", "The unit that a variable is written in, such as TEMP=F. Repeatable."),
    _flag("where", _SEVERAL, "LABEL=TEXT", "Read only the rows with this text in this column. Repeatable."),
    _flag("missing", _SEVERAL, "TEXT", "One more marker for no reading, such as 999. Repeatable."),
    _flag("sheet", _TEXT, "NAME", "The sheet of a workbook, by name or number, or the file in a zip archive."),
    _flag("encoding", _TEXT, "NAME", "The text encoding, such as cp1251 or shift_jis."),
    _flag("separator", _TEXT, "CHARACTER", "What separates cells: a character, tab or space."),
    _flag("decimal", _TEXT, "MARK", "The decimal mark: point or comma."),
    _flag("sort", bool, None, "Put the rows in order of time."),
    _flag("skip_bad", bool, None, "Skip and count unreadable rows and cells, rather than stop at the first."),
]


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that say how a file is read. It receives them as its keyword `read_options`.

    @with_read_options
    def replay(file: Path, *, read_options: "ReadOptions") -> None: ...
    """

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        from service.recordings import ReadOptions

        given = {flag.name: arguments.pop(flag.name, flag.default) for flag in _FLAGS}
        for flag, field in (("column", "columns"), ("unit", "units"), ("where", "where")):
            given[field] = dict(_pair(flag, text) for text in given.pop(flag) or ())
        given["missing"] = tuple(given["missing"] or ())
        command(**arguments, read_options=ReadOptions(**given))

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "read_options"]
    with_flags.__signature__ = inspect.Signature([*own, *_FLAGS])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *_FLAGS)}
    return with_flags


def _pair(flag: str, text: str) -> tuple[str, str]:
    left, equals, right = text.rpartition("=")
    if not (equals and left.strip()):
        form = next(each.annotation.__metadata__[0].metavar for each in _FLAGS if each.name == flag)
        raise UsageError(f"--{flag} takes {form}, not {text!r}")
    return left.strip(), right.strip()


def open_recording(path: Path, catalogue: "Catalogue", options: "ReadOptions") -> "Recording":
    """Open a file, and say on standard error what is left out of it and what is assumed."""
    from service.recordings import read

    recording = read(path, catalogue, options)
    recording.notes[:0] = ignored_note(recording)
    print_notes(recording)
    return recording
