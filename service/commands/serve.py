"""`quietward serve`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Config, DataDir, Host, Port, RedisUrl


def serve(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    config: Config = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Processes to serve with.", show_default="1")] = None,
    tls_cert: Annotated[Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM chain.")] = None,
    tls_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its private key.", show_default="in the same file")
    ] = None,
    mllp_port: Annotated[int | None, typer.Option(metavar="PORT", help="Take HL7 v2 over MLLP on this port.")] = None,
    mllp_ward: Annotated[
        str | None, typer.Option(metavar="WARD", help="The ward of HL7 messages that name none.")
    ] = None,
) -> None:
    """Run the service."""
    from service import settings
    from service.process import server

    server.run(
        settings.load(
            config,
            host=host,
            port=port,
            data_dir=data_dir,
            redis_url=redis_url,
            workers=workers,
            tls_cert=tls_cert,
            tls_key=tls_key,
            mllp_port=mllp_port,
            mllp_ward=mllp_ward,
        )
    )
