"""`quietward reset-clock`."""

from typing import TYPE_CHECKING, Annotated

import typer

from service.commands.options import Config, DataDir, RedisUrl
from service.commands.token import on_store
from service.wire.errors import UsageError

if TYPE_CHECKING:
    from service.store.connection import Store


def reset_clock(
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    config: Config = None,
    force: Annotated[bool, typer.Option("--force", help="Do it even while alarms are sounding.")] = False,
) -> None:
    """Have the service take the server's clock as right, after that was changed on purpose."""
    from service import settings
    from service.store import records
    from service.store.operations import site_clock

    async def reset(store: "Store") -> None:
        for ward in [] if force else await records.wards(store):
            _, alarms = await records.snapshot(store, ward)
            if any(alarm["priority"] != "low" and alarm["acknowledged_by"] is None for alarm in alarms):
                cause = f"an alarm is sounding in ward {ward}, and a change of the time would upset its escalation"
                raise UsageError(f"{cause}; wait until it is answered, or give --force")
        await site_clock.reset(store)

    on_store(reset, settings.load(config, data_dir=data_dir, redis_url=redis_url))
    print("Within a few seconds, every replica takes its time from its server's clock.")
