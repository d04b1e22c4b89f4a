"""The `quietward` command."""

import sys

import typer

from service.commands import backup, serve, token
from service.commands.demo.command import demo
from service.commands.evaluate import evaluate
from service.commands.filter import filter_recording
from service.commands.methods import methods
from service.commands.replay import replay
from service.wire.errors import UsageError

app = typer.Typer(
    help="Robust filtering of ICU vital signs, for far fewer false alarms.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

app.command()(demo)
app.command()(serve.serve)
app.add_typer(token.app, name="token")


@app.callback()
def _commands() -> None:
    """Keeps a lone command a subcommand."""


app.command()(replay)
app.command("filter")(filter_recording)
app.command()(evaluate)
app.command()(methods)
app.command()(backup.backup)
app.command()(backup.restore)


def main() -> None:
    try:
        app(prog_name="quietward")
    except UsageError as error:
        print(f"quietward: {error}", file=sys.stderr)
        sys.exit(2)
