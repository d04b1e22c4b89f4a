"""The `quietward` command."""

import sys
from typing import Annotated

import typer

from service.commands import backup, serve, token
from service.commands.demo.command import demo
from service.commands.evaluate import evaluate
from service.commands.export import export
from service.commands.filter import filter_recording
from service.commands.inspect import inspect_feed
from service.commands.methods import methods
from service.commands.replay import replay
from service.commands.reset_clock import reset_clock
from service.commands.review import review
from service.commands.sbom import sbom
from service.wire.errors import UsageError
from service.wire.version import VERSION

app = typer.Typer(
    help="Robust filtering of ICU vital signs, for far fewer false alarms.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

app.command()(demo)
app.command()(serve.serve)
app.add_typer(token.app, name="token")
app.command()(replay)
app.command("filter")(filter_recording)
app.command()(evaluate)
app.command()(review)
app.command()(export)
app.command("inspect")(inspect_feed)
app.command()(methods)
app.command()(backup.backup)
app.command()(backup.restore)
app.command()(reset_clock)
app.command()(sbom)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"quietward {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """The options that come before a command."""


def main() -> None:
    try:
        app(prog_name="quietward")
    except UsageError as error:
        print(f"quietward: {error}", file=sys.stderr)
        sys.exit(2)
