"""Equal ids that different servers or identifier systems have given out, kept apart.

qw:{WARD}:authority:KIND ID    the server or system whose patient has this id in the ward
"""

import hashlib

from service.gateways.identity import records
from service.gateways.identity.census import Census

_KEPT_MS = 86_400_000
_RECHECK_MS = 60_000
_MOST_REMEMBERED = 50_000


class Authorities:
    """The first authority to send an id has it as it is, until a day after it last did."""

    def __init__(self, census: Census) -> None:
        self._census = census
        self._holders: dict[tuple[str, str], tuple[str, int]] = {}
        census.caches.append(self._holders)

    async def patient(self, ward: str, sent: str, authority: str) -> str:
        """The id for the ward. `authority` is a kind and a name, such as "system urn:oid:1.2.3", or else empty."""
        if not authority:
            return sent
        census, now = self._census, self._census.now()
        kind, _, name = authority.partition(" ")
        key, digest = records.key("authority", f"{kind} {sent}"), hashlib.sha256(name.encode()).hexdigest()[:6]
        holder, until = self._holders.get((ward, key), (digest, 0))
        if now >= until:
            holder = (await census.get(ward, key)).decode() or self._holders.get((ward, key), (digest,))[0]
            if len(self._holders) >= _MOST_REMEMBERED:
                self._holders.clear()
            self._holders[ward, key] = holder, now + _RECHECK_MS
            if holder == digest:
                await census.put(ward, key, digest.encode(), _KEPT_MS)
        return sent if holder == digest else f"{sent[:120]}~{digest}"
