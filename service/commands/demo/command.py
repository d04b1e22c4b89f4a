"""`quietward demo`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Config, Host

Port = Annotated[int | None, typer.Option(help="The port to listen on.", show_default="8000, or any that is free")]
DataDir = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep the data here.", show_default="a temporary directory")
]


def demo(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    config: Config = None,
    beds: Annotated[int, typer.Option(min=1, max=5000, help="How many beds the ward has.")] = 12,
    seed: Annotated[int, typer.Option(help="The same seed gives the same patients.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open the dashboard.")] = False,
) -> None:
    """Run the service with a simulated ward, and print its alarms and who is called."""
    from service import settings
    from service.commands.demo import launch

    launch.run(settings.load(config, host=host, port=port), data_dir, beds, seed, browser=not no_browser)
