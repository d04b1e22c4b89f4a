"""Tokens, and how the store holds them.

The store has a token's digest, which is the hash of its hash. An earlier release used the first hash as the cookie.
A revoked token keeps its record, so that a site that once had tokens never looks like one that has none.
"""

import hashlib
import secrets
from dataclasses import dataclass, replace
from enum import StrEnum

import orjson

from service.store import keys
from service.store.connection import Store, StoreAway
from service.wire import times
from service.wire.errors import UsageError

RECORDS = keys.SITE + "tokens"
# A stream that replicas wait on. Its entries say only that tokens or sessions have changed.
CHANGES = RECORDS + ":changes"
_PREFIX = "qw_"


class Role(StrEnum):
    GATEWAY = "gateway"
    VIEWER = "viewer"
    RESPONDER = "responder"
    CLINICIAN = "clinician"
    ADMIN = "admin"


@dataclass(frozen=True, slots=True)
class Token:
    """All that is known of a token. With `wards` of None it covers every ward."""

    digest: str
    name: str
    role: Role
    wards: tuple[str, ...] | None = None
    created_at: str | None = None
    revoked_at: str | None = None
    expires_at: int | None = None

    def fault(self, now: int) -> str | None:
        """Why it opens nothing, or None while it is in force."""
        if self.revoked_at:
            return "it has been revoked"
        if self.expires_at is not None and self.expires_at <= now:
            return f"it expired at {times.text(self.expires_at)}"
        return None

    def covers(self, ward: str) -> bool:
        return self.wards is None or ward.casefold() in map(str.casefold, self.wards)

    def signing_for(self, person: str) -> str:
        """How the audit log names a person who acts with this token."""
        return f"{self.name} ({person})" if self.digest else person


# Whoever calls a service that has no tokens.
ANONYMOUS = Token("", "anonymous", Role.ADMIN)
# Stands in for a token behind whatever began with a person's sign-in by OpenID Connect. It gives no rights itself. Its
# name shows only for the phones that such a person lets join, as in "phone (Nurse A)".
OIDC = Token("oidc", "phone", Role.VIEWER, ())


def cookie_of(secret: str) -> str:
    return _hash(secret)


def digest_of(cookie: str) -> str:
    return _hash(cookie)


def _hash(text: str) -> str:
    # A secret has 256 random bits, so a slow or salted hash would add nothing.
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def decode(record: bytes) -> Token:
    try:
        fields = orjson.loads(record)
        wards = None if fields["wards"] is None else tuple(fields["wards"])
        dates = fields["created_at"], fields["revoked_at"], fields.get("expires_at")
        return Token(fields["digest"], fields["name"], Role(fields["role"]), wards, *dates)
    except (ValueError, KeyError, TypeError):
        raise StoreAway(f"{RECORDS} holds a record that this release cannot read") from None


async def read(store: Store) -> list[Token]:
    return [decode(record) for record in await store.call("HVALS", RECORDS)]


async def write(store: Store, token: Token) -> None:
    # Only a revocation replaces a record, so that nothing can undo one.
    await store.call("HSET" if token.revoked_at else "HSETNX", RECORDS, token.digest, orjson.dumps(token))
    await announce(store)


async def announce(store: Store) -> None:
    """Have every replica read the tokens and sessions again."""
    await store.call("XADD", CHANGES, "MAXLEN", 1, "*", "changed", 1)


async def create(
    store: Store, name: str, role: Role, wards: tuple[str, ...] | None = None, expires_at: int | None = None
) -> str:
    """Store a new token, and give its secret, which is kept nowhere. An expired token of that name is revoked."""
    if name == ANONYMOUS.name:
        raise UsageError(f"in the audit log {name!r} means that there was no token; give another name")
    if earlier := await _unrevoked(store, name):
        if not all(token.fault(times.now()) for token in earlier):
            raise UsageError(f"there is already a token named {name!r}; give another name, or revoke that one")
        await revoke(store, name)
    secret = _PREFIX + secrets.token_urlsafe(32)
    await write(store, Token(digest_of(cookie_of(secret)), name, role, wards, _this_second(), None, expires_at))
    return secret


async def revoke(store: Store, name: str) -> None:
    if not (found := await _unrevoked(store, name)):
        raise UsageError("no token in force has that name; `quietward token list` shows them")
    for token in found:
        await write(store, replace(token, revoked_at=_this_second()))


def _this_second() -> str:
    return times.text(times.now() // 1000 * 1000)


async def _unrevoked(store: Store, name: str) -> list[Token]:
    return [token for token in await read(store) if token.name == name and not token.revoked_at]
