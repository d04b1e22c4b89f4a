"""Running the command, on files that a test writes."""

import json

from typer.testing import CliRunner

from service.commands.cli import app


def write(name, *lines, encoding="utf-8"):
    with open(name, "w", encoding=encoding) as file:  # noqa: PTH123
        file.write("\n".join(lines) + "\n")
    return name


def evaluate(*arguments, hours=0):
    result = CliRunner().invoke(
        app, ["evaluate", "--hours", str(hours), "--json", "-", *arguments], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout), result.stderr
