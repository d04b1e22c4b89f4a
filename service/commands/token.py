"""`quietward token`."""

import asyncio
import json
import math
import re
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from service.commands.options import Config, DataDir, RedisUrl
from service.wire import times
from service.wire.errors import UsageError

if TYPE_CHECKING:
    from service.settings import Settings
    from service.store.connection import Store

app = typer.Typer(help="Make, list and revoke access tokens.", no_args_is_help=True)

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}

T = TypeVar("T")
Name = Annotated[str, typer.Argument(metavar="NAME", help="Whose it is, as the audit log will show.")]


@app.command()
def create(
    name: Name,
    role: Annotated[str, typer.Option(help="gateway, viewer, responder, clinician or admin.")],
    ward: Annotated[list[str] | None, typer.Option(help="A ward that it covers; repeat.", show_default="all")] = None,
    expires: Annotated[
        str | None,
        typer.Option(
            help="When it stops working: after a time such as 90d or 12h, or at a date.", show_default="never"
        ),
    ] = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    config: Config = None,
) -> None:
    """Make a token and print it, this once. From the first one on, every caller needs a token."""
    from service.access import tokens
    from service.wire.samples import check_identifier

    try:
        kind = tokens.Role(role.lower())
    except ValueError:
        raise UsageError(f"--role: expected one of {', '.join(tokens.Role)}") from None
    for field, text in [("NAME", name), *(("--ward", each) for each in ward or [])]:
        try:
            check_identifier(text)
        except ValueError as error:
            raise UsageError(f"{field}: {error}") from None
    wards = tuple(dict.fromkeys(ward)) if ward else None
    expires_at = None if expires is None else _expiry(expires)
    given = _settings(config, data_dir, redis_url)
    is_new = not _has_store(given)
    print(on_store(lambda store: tokens.create(store, name, kind, wards, expires_at), given, new=True))
    scope = ", ".join(map(repr, wards)) if wards else "every ward"
    print(f"Made the {kind} token {name!r} for {scope}, in {_named(given)}. It cannot be shown again.", file=sys.stderr)
    if expires_at:
        print(
            f"It expires at {times.text(expires_at)}. Wards that depend on it are warned a week before.",
            file=sys.stderr,
        )
    if is_new:
        print("That store is new. If a service has another, give its --data-dir or --redis-url.", file=sys.stderr)


@app.command("list")
def list_tokens(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    config: Config = None,
) -> None:
    """Show each token's name, role, wards and dates, expired and revoked ones too."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from service.access import tokens

    given = _settings(config, data_dir, redis_url)
    found = sorted(on_store(tokens.read, given), key=lambda t: (t.name, t.created_at))
    if as_json:
        fields = ("name", "role", "wards", "created_at", "revoked_at")
        rows = [
            {field: getattr(token, field) for field in fields} | {"expires_at": times.optional_text(token.expires_at)}
            for token in found
        ]
        print(json.dumps(rows))
        return
    table = Table("name", "role", "wards", "created", "revoked", "expires", box=None, pad_edge=False)
    for token in found:
        cells = (token.name, token.role, ", ".join(token.wards or ["(all)"]), token.created_at, token.revoked_at)
        table.add_row(*(Text(cell or "") for cell in (*cells, times.optional_text(token.expires_at))))
    # Wide, so that no name is cut short.
    Console(width=10_000).print(table)


@app.command()
def revoke(name: Name, data_dir: DataDir = None, redis_url: RedisUrl = None, config: Config = None) -> None:
    """End a token and its browsers' sessions, and close their sockets and streams on every replica."""
    from service.access import tokens

    given = _settings(config, data_dir, redis_url)
    on_store(lambda store: tokens.revoke(store, name), given)
    print(f"Revoked {name!r} in {_named(given)}.", file=sys.stderr)


def _expiry(text: str) -> int:
    """The time that `--expires` means. A date with no time of day means its first moment, in UTC."""
    now = times.now()
    try:
        if span := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", text):
            time = (
                times.parse(math.ceil(now / 1000 + float(span[1]) * _UNIT_SECONDS[span[2]])) if float(span[1]) else now
            )
        else:
            time = times.parse(f"{text}T00:00:00Z" if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else text)
    except (ValueError, OverflowError):
        time = now
    if time <= now:
        raise UsageError(
            "--expires: expected a time to come, such as 90d, 12h, 2030-01-31 or 2030-01-31T09:00:00+01:00"
        )
    return time


def _settings(config: Path | None, data_dir: Path | None, redis_url: str | None) -> "Settings":
    from service import settings

    return settings.load(config, data_dir=data_dir, redis_url=redis_url)


def _has_store(given: "Settings") -> bool:
    return bool(given.redis_url) or (given.data_dir / "appendonlydir").is_dir()


def _named(given: "Settings") -> str:
    """The store in words. Its URL is not quoted, as that may hold a password."""
    from service.store import addresses

    if not given.redis_url:
        return f"the store in {given.data_dir.resolve()}"
    address = addresses.parse(given.redis_url)
    return f"the store at {', '.join(f'{host}:{port}' for host, port in address.nodes) or address.name}"


def on_store(work: Callable[["Store"], Awaitable[T]], given: "Settings", *, new: bool = False) -> T:
    from service.store.connection import Store, StoreAway

    async def run(url: str) -> T:
        store = Store(url, given)
        try:
            await store.check_format(upgrade=False)
            return await work(store)
        except StoreAway as error:
            raise UsageError(f"the store cannot be used: {error}") from None
        finally:
            await store.close()

    if given.redis_url:
        return asyncio.run(run(given.redis_url))
    if not (new or _has_store(given)):
        folder = given.data_dir.resolve()
        raise UsageError(f"there is no store in {folder}; give the service's --data-dir or --redis-url")
    from service.store.embedded import running_store

    with running_store(given.data_dir) as url:
        return asyncio.run(run(url))
