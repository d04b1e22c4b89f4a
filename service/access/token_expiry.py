"""The alarm for a ward whose gateway, station or phones depend on a token that is about to expire, or has expired."""

import asyncio
from collections.abc import Callable

from alarms import Condition, Patient, Priority
from service.access.token_cache import TokenCache
from service.access.tokens import Role, Token
from service.engine.core import Engine
from service.engine.jobs import Command

_MINUTE_MS, _HOUR_MS, _DAY_MS = 60_000, 3_600_000, 86_400_000
# The alarm is low at first, as a nurse can only pass it on. It becomes medium, and so sounds, when time is short.
_LOW_FROM_MS, _MEDIUM_FROM_MS = 7 * _DAY_MS, 2 * _HOUR_MS
# A token that has been replaced, and is no longer used, stops ringing after this long even if nobody revokes it.
_IN_USE_MS = _HOUR_MS
# The alarm ends by itself unless it is rung again, so that it does not outlive the replica that saw the token used.
_LASTS_MS, _RING_AGAIN_MS = 3 * _MINUTE_MS, _MINUTE_MS
_CHECK_SECONDS = 0.5


class ExpiryAlarms:
    """Rings `token_expiring` in a ward, once for each token, so that two replicas never disagree about one alarm."""

    def __init__(self, engine: Engine, token_cache: TokenCache) -> None:
        self._engine, self._token_cache = engine, token_cache
        # By ward and token: the words that were last rung, and when.
        self._rung: dict[tuple[str, str], tuple[str, int]] = {}

    async def run(self) -> None:
        while True:
            self._check(self._engine.clock())
            await asyncio.sleep(_CHECK_SECONDS)

    def _check(self, now: int) -> None:
        uses = self._token_cache.expiring_in_use(since=now - _IN_USE_MS)
        wards = {name.casefold(): name for name in self._engine.registered} if uses else {}
        due = {
            (wards[ward], token.digest): warning
            for ward, token in uses
            if ward in wards and (warning := warning_of(token, now))
        }
        for (ward, digest), (priority, detail) in due.items():
            words, rung_at = self._rung.get((ward, digest), ("", 0))
            if words != detail or now - rung_at >= _RING_AGAIN_MS:
                self._rung[ward, digest] = detail, now
                self._change(ward, _ring(digest, priority, detail, now))
        for ward, digest in self._rung.keys() - due.keys():
            del self._rung[ward, digest]
            self._change(ward, _clear(digest, now))

    def _change(self, name: str, change: Callable[[Patient], None]) -> None:
        if ward := self._engine.wards.get(name):
            self._engine.enqueue(ward, "", [Command(change, admits=True)])


def warning_of(token: Token, now: int) -> tuple[Priority, str] | None:
    """The priority and the words of a token's alarm, if it needs one."""
    if token.expires_at is None or token.revoked_at or token.expires_at - now > _LOW_FROM_MS:
        return None
    left, lost = token.expires_at - now, "readings" if token.role == Role.GATEWAY else "alarms"
    if left <= 0:
        return Priority.MEDIUM, f"call IT now: {token.name} passes no {lost}, as its token has expired"
    priority = Priority.MEDIUM if left <= _MEDIUM_FROM_MS else Priority.LOW
    return priority, f"tell IT: {token.name} will be cut off in {_in_words(left)}, when its token expires"


def _in_words(left_ms: int) -> str:
    """Coarse, so that the alarm is seldom reworded."""
    for unit_ms, unit in ((_DAY_MS, "days"), (_HOUR_MS, "hours")):
        if left_ms > unit_ms:
            return f"under {-(-left_ms // unit_ms)} {unit}"
    return "under an hour"


def _key(digest: str) -> str:
    # Only a part, since a token's whole digest signs cookies.
    return f"token {digest[:8]}"


def _ring(digest: str, priority: Priority, detail: str, now: int) -> Callable[[Patient], None]:
    until = now + _LASTS_MS
    return lambda own: own.board.ring(
        _key(digest), Condition.TOKEN_EXPIRING, priority, now, now, detail=detail, until=until
    )


def _clear(digest: str, now: int) -> Callable[[Patient], None]:
    return lambda own: own.board.clear(_key(digest), Condition.TOKEN_EXPIRING, now)
