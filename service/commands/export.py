"""`quietward export`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Config
from service.offline.console import warn


def export(
    url: Annotated[str, typer.Option(help="The service, such as http://127.0.0.1:8000.")],
    ward: Annotated[str, typer.Option(help="The ward to export.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="A new folder for the tables.")],
    token: Annotated[str | None, typer.Option(envvar="QUIETWARD_TOKEN", help="A clinician's or admin's token.")] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write who each pseudonym is. Keep it from the export.")
    ] = None,
    config: Config = None,
) -> None:
    """Write a ward's signals, alarms, limits and verdicts as CSV files, under pseudonyms and shifted dates."""
    from rich.console import Console
    from rich.progress import track

    from service import settings
    from service.client.reader import WardReader
    from service.offline.export import writing
    from service.trial.wording import plural

    console, catalogue = Console(stderr=True), settings.load(config).site.catalogue
    count = writing.export(
        WardReader(url, ward, token),
        catalogue,
        output,
        key,
        lambda patients: track(patients, "Exporting", console=console, transient=True, disable=not console.is_terminal),
    )
    warn(f"wrote {output}, with {plural(count, 'patient')}; `quietward evaluate {output}` reads it")
    warn("reviewers' comments and devices' words are free text: read them before you share the export")
