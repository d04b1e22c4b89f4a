"""`quietward replay`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.commands.options import Config
from service.commands.read_options import open_recording, with_read_options
from service.wire.errors import UsageError

if TYPE_CHECKING:
    from service.recordings import ReadOptions


@with_read_options
def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, as for `quietward filter`.")],
    url: Annotated[str, typer.Option(help="The service: http://HOST:PORT, or mllp://HOST:PORT to send HL7.")],
    ward: Annotated[str, typer.Option(help="The ward to send to.")],
    patient: Annotated[str, typer.Option(help="The patient to send as.")],
    speed: Annotated[float, typer.Option(metavar="N", help="Times real time; 0 or inf for as fast as it goes.")] = 1,
    token: Annotated[str | None, typer.Option(envvar="QUIETWARD_TOKEN", help="A gateway's token.")] = None,
    config: Config = None,
    *,
    read_options: "ReadOptions",
) -> None:
    """Play a recording into a service, as a gateway would.

    Times keep their spacing, and are moved so that the replay ends at the present. With --start they stay as given.
    """
    from service import settings
    from service.offline.replay import player, senders
    from service.wire import samples

    if not speed >= 0:
        raise UsageError(f"--speed takes a number from 0 up, not {speed:g}")
    for flag, identifier in (("--ward", ward), ("--patient", patient)):
        try:
            samples.check_identifier(identifier)
        except ValueError as error:
            raise UsageError(f"{flag}: {error}") from None
    catalogue = settings.load(config).site.catalogue
    sender = senders.for_url(url, ward, patient, token, catalogue)
    with closing(open_recording(file, catalogue, read_options)) as recording:
        raise typer.Exit(player.play(recording, sender, speed or float("inf"), pinned=bool(read_options.start)))
