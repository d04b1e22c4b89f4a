"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    Path | None, typer.Option(metavar="FILE", envvar="QUIETWARD_CONFIG", help="A TOML file of settings and profiles.")
]
Host = Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="The port to listen on; 0 for any that is free.", show_default="8000")]
DataDir = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where the embedded store persists.", show_default="quietward-data"),
]
RedisUrl = Annotated[
    str | None, typer.Option(metavar="URL", help="A Redis or Valkey to use.", show_default="an embedded Valkey")
]
