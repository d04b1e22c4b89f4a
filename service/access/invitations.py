"""The short-lived, single-use codes by which a phone joins a ward."""

import secrets
from dataclasses import dataclass

import orjson

from service.access import tokens
from service.store import keys
from service.store.connection import Store

LIFE_MS = 120_000
# Crockford's base 32, which has no letters that look like digits. Ten of them are 50 bits.
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_MISREAD = str.maketrans("OIL", "011", "- ")


@dataclass(frozen=True, slots=True)
class Invitation:
    """`token` is the digest of the token that made it. With no `person`, the phone says whose it is."""

    token: str
    ward: str
    person: str | None
    expires_at: int


async def create(store: Store, invitation: Invitation) -> str:
    """Store an invitation, and give its code."""
    code = "-".join("".join(secrets.choice(_ALPHABET) for _ in range(5)) for _ in range(2))
    await store.call("SET", _key(code), orjson.dumps(invitation), "PX", LIFE_MS)
    return code


async def find(store: Store, code: str, now: int) -> Invitation | None:
    record = await store.call("GET", _key(code))
    invitation = Invitation(**orjson.loads(record)) if record else None
    return invitation if invitation and invitation.expires_at > now else None


async def use_up(store: Store, code: str) -> bool:
    """Returns False if another phone has used the code first."""
    return bool(await store.call("DEL", _key(code)))


def _key(code: str) -> str:
    return f"{keys.SITE}join:{tokens.digest_of(code.strip().upper().translate(_MISREAD))}"
