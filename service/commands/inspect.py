"""`quietward inspect`: what a captured feed would become."""

import asyncio
import sys
from pathlib import Path
from typing import Annotated

import orjson
import typer

from service.commands.options import Config
from service.offline.console import printable
from service.wire import times
from service.wire.errors import UsageError


def inspect_feed(
    file: Annotated[Path, typer.Argument(help="Captured HL7 v2, FHIR JSON, or VSCapture's JSON or CSV. - is a pipe.")],
    config: Config = None,
    ward: Annotated[
        str | None,
        typer.Option("--ward", "--mllp-ward", help="The ward that it is posted to, or of HL7 that names no unit."),
    ] = None,
    address: Annotated[str, typer.Option(help="The sender's IP address, for settings that go by it.")] = "",
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
) -> None:
    """Say what a captured feed would become, and print the settings that would mend it. No service is needed."""
    from service.gateways.inspection import captures, wording
    from service.gateways.inspection.dry_run import DryRun
    from service.gateways.variable_lookup import Codes
    from service.recordings.table import Fault
    from service.settings import load

    settings, notes = load(config, mllp_ward=ward), list[str]()
    try:
        Codes(settings.site.catalogue, settings.codes)
    except ValueError as error:
        raise UsageError(f"setting codes: {error}") from None
    try:
        deliveries = captures.deliveries(file, notes)
        saved = round(file.stat().st_mtime * 1000) if file.is_file() else times.now()
    except Fault as fault:
        raise UsageError(f"{file}: {fault}") from None
    except OSError as error:
        raise UsageError(f"cannot read {file}: {error.strerror or error}") from None
    for note in notes:
        print(f"{file.name}: {printable(note)}", file=sys.stderr)
    found = asyncio.run(DryRun(settings, settings.mllp_ward or "icu", address).play(deliveries, saved))
    if as_json:
        print(orjson.dumps(found, option=orjson.OPT_INDENT_2).decode())
    else:
        print(*map(printable, wording.lines(found)), sep="\n")
