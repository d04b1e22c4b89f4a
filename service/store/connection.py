"""The connection to the store. Whatever goes wrong with it is `StoreAway`."""

import asyncio
import contextlib
import hashlib
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from importlib.resources import files
from time import monotonic
from typing import Any

from redis import exceptions

from service.settings import Settings
from service.store import addresses, keys
from service.store.lost_writes import CommitCounts

FORMAT_VERSION = 3
READABLE_FORMATS = (b"1", b"2", b"3")
# In place of the format, from the start of a restore until its end.
RESTORING = b"restoring"
# More at once would only open connections.
_CONCURRENT_CALLS = 32
# A backlog's commit has longer, or one that is too large for the timeout could never succeed.
_BYTES_A_SECOND = 4_000_000
_COMMANDS_A_SECOND = 1000
# How often a store at one address may be asked whether it is still the primary, or be connected to afresh.
_RENEWAL_SECONDS = 1
_LONGEST_READ_SECONDS, _OVERDUE_SECONDS = 5, 1
# Many keys may have to be passed over before the next that matches.
_LONGEST_SCAN_SECONDS = 60
_MOVING = "its slot is being moved; if no resharding runs, use `redis-cli --cluster fix`"
_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)


class StoreAway(Exception):
    """The store did not answer, or refused. A write may or may not have happened."""


class StoreRefuses(StoreAway):
    """The store answers, but is full, read-only or short of replicas. It can still be read."""


class WrongStore(StoreAway):
    """Waiting will not help: the password, the certificate or the stored format is wrong."""


class Script:
    """A Lua file of this package, which works on the keys of one ward. `KEYS[1]` is that ward's prefix."""

    def __init__(self, name: str) -> None:
        self.source = files("service.store").joinpath(f"scripts/{name}.lua").read_text("utf-8")
        self.digest = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()


class Store:
    """Runs single commands and scripts, each of which must be safe to repeat."""

    def __init__(self, url: str, settings: Settings) -> None:
        self.settings = settings
        self.history_ms = round(settings.history_hours * 3_600_000)
        self.log_ms = round(settings.log_days * 86_400_000)
        self.checked = False
        self.tally = CommitCounts()
        self.address = addresses.parse(url)
        self.cluster = self.address.topology == "cluster"
        self._clients = self.address.connect(settings.store_timeout_seconds)
        self._nodes: dict[tuple[str, int], Any] = {}
        self._retiring: set[asyncio.Task[None]] = set()
        self._renewed_at = self._probed_at = monotonic()
        self._calls = asyncio.Semaphore(_CONCURRENT_CALLS)

    @property
    def client(self) -> Any:
        return self._clients[0]

    def primaries(self) -> list[dict[str, Any]]:
        """For each node that holds data, the options that send a `call` to it."""
        return [{"target_nodes": node} for node in self.client.get_primaries()] if self.cluster else [{}]

    async def close(self) -> None:
        for task in self._retiring:
            task.cancel()
        await asyncio.gather(*self._retiring, return_exceptions=True)
        await self._close([*self._clients, *self._nodes.values()])

    async def call(self, *command: Any, **options: Any) -> Any:
        """Run one command, and give its reply as redis-py parses it."""
        return await self._bounded(self._limited(*command, **options))

    async def call_on_node(self, key: str, *command: Any) -> Any:
        """Run a command that names no key, such as INFO, on the server that has this key."""
        client = await self._bounded(self._node_of(key)) if self.cluster else self.client
        return await self._bounded(client.execute_command(*command))

    async def scan(self, pattern: str) -> AsyncIterator[bytes]:
        """The keys that match, on every node, without holding them all. A key may come twice."""
        found = self.client.scan_iter(match=pattern, count=1000)
        while key := await self._bounded(anext(found, None), _LONGEST_SCAN_SECONDS):
            yield key

    async def call_all(self, commands: Sequence[Sequence[Any]]) -> None:
        """Run commands in order but not atomically, which suits only a store that no service is using."""
        pipeline = self.client.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command)
        await self._bounded(_replies(pipeline), len(commands) / _COMMANDS_A_SECOND)

    async def all_keys(self) -> set[bytes]:
        """Every key of Quietward's, on every node."""

        async def scan() -> set[bytes]:
            return {key async for key in self.client.scan_iter(match="qw:*", count=1000)}

        found: set[bytes] = await self._bounded(scan())
        return found

    async def run(self, script: Script, ward: str, *arguments: Any) -> Any:
        return await self._bounded(self._evaluate(self._limited, script, ward, arguments))

    async def commit(self, script: Script, ward: str, payload: bytes, *arguments: Any) -> Any:
        """As `run`, for a write on which a durable receipt rests."""
        if not self.checked:
            await self.check_format()
        send = self._replicated if self.settings.wait_replicas else self._limited
        call = self._evaluate(send, script, ward, (payload, *arguments))
        return await self._bounded(call, len(payload) / _BYTES_A_SECOND)

    async def wait_for(self, streams: dict[str, Any], seconds: float) -> list[Any]:
        """XREAD: for each of a ward's streams with entries after its given id, its key and those entries."""
        seconds = min(seconds, _LONGEST_READ_SECONDS)
        if self.cluster:
            # Within that client's own timeout.
            seconds = min(seconds, self.settings.store_timeout_seconds / 3)
        elif not self.address.topology:
            await self._probe()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds + _OVERDUE_SECONDS):
                reading = self.client.xread(streams, count=500, block=round(seconds * 1000) or 1)
                return await self._bounded(reading, seconds) or []
        # The store times a read by its own clock, so one that is overdue may only mean that this was put back.
        await self.call("EXISTS", next(iter(streams)))
        return []

    async def check_format(self, *, upgrade: bool = True) -> None:
        """Refuse a store that a later release has written, and mark any other so that earlier releases refuse it.

        Without `upgrade`, a store of an earlier format keeps its mark, for a caller who will write no patient.
        """
        found = await self.call("GET", keys.FORMAT)
        if found is None:
            await self.call("SETNX", keys.FORMAT, FORMAT_VERSION)
        elif found == RESTORING:
            self.checked = False
            raise WrongStore("the store holds an unfinished restore; run `quietward restore` again")
        elif found not in READABLE_FORMATS:
            self.checked, later = False, found[:20].decode(errors="replace")
            raise WrongStore(
                f"the store has format {later}, and this release reads up to {FORMAT_VERSION}: upgrade Quietward"
            )
        elif int(found) < FORMAT_VERSION:
            if not upgrade:
                return
            await self.call("SET", keys.FORMAT, FORMAT_VERSION)
        self.checked = True

    async def _limited(self, *command: Any, **options: Any) -> Any:
        async with self._calls:
            return await self.client.execute_command(*command, **options)

    async def _replicated(self, verb: str, script: str, count: int, key: str, *arguments: Any) -> Any:
        """Run a script and then WAIT, which speaks only for the writes of its own connection."""
        wanted = self.settings.wait_replicas
        async with self._calls:
            client = await self._node_of(key) if self.cluster else self.client
            pipeline = client.pipeline(transaction=False)
            pipeline.execute_command(verb, script, count, key, *arguments)
            pipeline.execute_command("WAIT", wanted, round(self.settings.store_timeout_seconds * 500) or 1)
            reply, confirmed = await _replies(pipeline)
        if confirmed < wanted:
            raise StoreRefuses(f"{confirmed} of the store's replicas confirmed a write, and wait_replicas is {wanted}")
        return reply

    async def _node_of(self, key: str) -> Any:
        """A client of a key's node alone. The cluster's own would follow a redirection, and leave WAIT behind."""
        # An ordinary command first, so that the cluster's client learns of a slot that has moved.
        await self.client.execute_command("EXISTS", key)
        node = self.client.get_node_from_key(key)
        if (node.host, node.port) not in self._nodes:
            self._nodes[node.host, node.port] = self.address.connect_to(node.host, node.port)
        return self._nodes[node.host, node.port]

    @staticmethod
    async def _evaluate(send: Callable[..., Awaitable[Any]], script: Script, ward: str, arguments: Any) -> Any:
        declared = keys.declared(ward)
        try:
            return await send("EVALSHA", script.digest, len(declared), *declared, *arguments)
        except exceptions.NoScriptError:
            return await send("EVAL", script.source, len(declared), *declared, *arguments)

    async def _bounded(self, call: Awaitable[Any], longer: float = 0) -> Any:
        seconds, client = self.settings.store_timeout_seconds, self.client
        try:
            async with asyncio.timeout(seconds + longer):
                return await call
        except TimeoutError:
            failure = StoreAway(f"no answer within {seconds:g} s")
        except _FAILURES as error:
            failure = self._explain(error)
        except AttributeError as error:
            # So fails the cluster's client when it is sent on to a new node, which it knows only once that has a slot.
            if not (self.cluster and error.obj is None):
                raise
            failure = StoreAway(_MOVING)
        if client is self.client:
            self._renew()
        raise failure

    async def _probe(self) -> None:
        """Try a write that changes nothing. A process that only reads would otherwise stay on an old primary."""
        if monotonic() - self._probed_at >= _RENEWAL_SECONDS:
            self._probed_at = monotonic()
            with contextlib.suppress(StoreRefuses):
                await self.call("DEL", keys.SITE)

    def _renew(self) -> None:
        """Leave the pooled connections after a failure, since the address may lead to another server by now.

        The clients for Sentinel and Cluster find a new primary themselves.
        """
        if self.address.topology or monotonic() - self._renewed_at < _RENEWAL_SECONDS:
            return
        old, self._clients = self._clients, self.address.connect(self.settings.store_timeout_seconds)
        self._renewed_at = monotonic()
        task = asyncio.create_task(self._retire(old))
        self._retiring.add(task)
        task.add_done_callback(self._retiring.discard)

    async def _retire(self, clients: list[Any]) -> None:
        """Close clients once the calls that they have begun have had their time."""
        try:
            await asyncio.sleep(2 * self.settings.store_timeout_seconds + _LONGEST_READ_SECONDS)
        finally:
            await self._close(clients)

    async def _close(self, clients: list[Any]) -> None:
        for client in clients:
            with contextlib.suppress(*_FAILURES):
                async with asyncio.timeout(self.settings.store_timeout_seconds):
                    await client.aclose()

    def _explain(self, error: BaseException) -> StoreAway:
        # The cluster and Sentinel clients wrap the cause, or only quote it.
        text = self.address.redact(str(error) or type(error).__name__)
        causes = f"{error!r} {error} {error.__cause__!r} {error.__cause__}"
        if "AuthenticationError" in causes:
            return WrongStore("the store did not accept the user name and password in redis_url")
        if "CERTIFICATE_VERIFY_FAILED" in causes:
            return WrongStore(f"the store's certificate is not trusted; give its CA as ?ssl_ca_certs=FILE ({text})")
        if "MasterNotFoundError" in causes:
            return StoreAway(f"no Sentinel knows a working primary named {self.address.name!r}")
        if "cluster support disabled" in causes or "Cluster mode is not enabled" in causes:
            return WrongStore("the store is no cluster; use redis:// in redis_url")
        if isinstance(error, exceptions.MovedError) and not self.cluster:
            return WrongStore("the store is a cluster; use redis+cluster:// in redis_url")
        # The cluster's client says the second when it has been sent back and forth too often.
        if isinstance(error, exceptions.AskError | exceptions.TryAgainError) or "TTL exhausted" in causes:
            return StoreAway(_MOVING)
        if isinstance(error, exceptions.NoPermissionError):
            return WrongStore("the store's user needs every key that begins with qw:, and scripting")
        refuses = isinstance(error, exceptions.ResponseError) and not isinstance(error, exceptions.ClusterError)
        return StoreRefuses(text) if refuses else StoreAway(text)


async def _replies(pipeline: Any) -> list[Any]:
    # Raised by redis-py, an error would quote the command, and so the patients in it.
    replies: list[Any] = await pipeline.execute(raise_on_error=False)
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies
