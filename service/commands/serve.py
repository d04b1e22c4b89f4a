"""`quietward serve`."""

from service.commands.options import Config, DataDir, Host, Port, RedisUrl


def serve(
    host: Host = None, port: Port = None, data_dir: DataDir = None, redis_url: RedisUrl = None, config: Config = None
) -> None:
    """Run the service."""
    from service import server, settings

    server.run(settings.load(config, host=host, port=port, data_dir=data_dir, redis_url=redis_url))
