"""The connection to the store. Whatever goes wrong with it is `StoreAway`."""

import asyncio
import hashlib
from collections.abc import Awaitable
from importlib.resources import files
from typing import Any

from redis import exceptions
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from service.errors import UsageError
from service.settings import Settings
from service.store import keys

FORMAT_VERSION = 1
# More at once would only open connections.
_CONCURRENT_CALLS = 32


class StoreAway(Exception):
    """The store did not answer, or refused. A write may or may not have happened."""


class Script:
    """A Lua file of this package. Its one key is a ward's prefix."""

    def __init__(self, name: str) -> None:
        self.source = files("service.store").joinpath(f"{name}.lua").read_text("utf-8")
        self.digest = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()


class Store:
    def __init__(self, url: str, settings: Settings) -> None:
        self.settings = settings
        self.history_ms = round(settings.history_hours * 3_600_000)
        self.log_ms = round(settings.log_days * 86_400_000)
        self.checked = False
        self._calls = asyncio.Semaphore(_CONCURRENT_CALLS)
        try:
            # One retry replaces a pooled connection that has died. Every write here is safe to repeat.
            self.client: Any = Redis.from_url(
                url, protocol=2, socket_timeout=None, max_connections=10_000, retry=Retry(NoBackoff(), 1)
            )
        except ValueError as error:
            raise UsageError(f"setting redis_url: {error}") from None

    async def close(self) -> None:
        await self.client.aclose()

    async def call(self, *command: Any) -> Any:
        """Run one command, and give its reply as redis-py parses it."""
        return await self._bounded(self._limited(*command))

    async def run(self, script: Script, ward: str, *arguments: Any) -> Any:
        return await self._bounded(self._evaluate(script, keys.prefix(ward), arguments))

    async def commit(self, script: Script, ward: str, *arguments: Any) -> Any:
        """As `run`, for a write on which a durable receipt rests."""
        if not self.checked:
            await self.check_format()
        return await self.run(script, ward, *arguments)

    async def wait_for(self, streams: dict[str, Any], seconds: float) -> list[Any]:
        """XREAD: for each of a ward's streams with entries after its given id, its key and those entries."""
        reply = await self._bounded(self.client.xread(streams, count=500, block=round(seconds * 1000)), seconds)
        return reply or []

    async def check_format(self) -> None:
        """Mark a new store, and refuse one that a later release has written."""
        found = await self.call("GET", keys.FORMAT)
        if found is None:
            await self.call("SETNX", keys.FORMAT, FORMAT_VERSION)
        elif found != b"%d" % FORMAT_VERSION:
            raise StoreAway(f"the store has format {found.decode()}, and this release reads {FORMAT_VERSION}: upgrade")
        self.checked = True

    async def _limited(self, *command: Any) -> Any:
        async with self._calls:
            return await self.client.execute_command(*command)

    async def _evaluate(self, script: Script, key: str, arguments: tuple[Any, ...]) -> Any:
        try:
            return await self._limited("EVALSHA", script.digest, 1, key, *arguments)
        except exceptions.NoScriptError:
            return await self._limited("EVAL", script.source, 1, key, *arguments)

    async def _bounded(self, call: Awaitable[Any], blocking: float = 0) -> Any:
        seconds = self.settings.store_timeout_seconds
        try:
            async with asyncio.timeout(seconds + blocking):
                return await call
        except TimeoutError:
            raise StoreAway(f"no answer within {seconds:g} s") from None
        except (exceptions.RedisError, exceptions.RedisClusterException, OSError) as error:
            raise StoreAway(str(error) or type(error).__name__) from error
