"""Browsers' sessions, of which there are four kinds.

station   begins with a token, and lasts while it is used
phone     begins with a code from the station, and lasts a shift
user      begins with a person's sign-in by OpenID Connect, and ends when they are idle
display   keeps the ward live on a screen that only a user has signed in to, after that user's session has ended

A session's cookie is random, and the store has only its hash. An earlier release's cookie was the hash of the token
itself. That one is a session too, shared by all who hold it, whose digest is the token's.
"""

import hmac
import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import orjson

from service.access import tokens
from service.access.permissions import Permission
from service.access.tokens import OIDC, Role, Token
from service.settings.access import GroupRole
from service.store import keys
from service.store.connection import Store, StoreAway
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

_RECORDS = keys.SITE + "sessions"
# By digest, until when it must be remembered that a session has ended.
_ENDED = _RECORDS + ":ended"
_DAY_MS = 86_400_000
_NEVER = 2**53
_MOST_A_TOKEN = 1000
# For how long after a sign-in its signature alone is trusted, if the store cannot be asked.
_SIGNATURE_MS = _DAY_MS // 2
# Begins the cookie of a phone, which is so known for one even when its session is over.
PHONE_COOKIE = "phone."
# However busy, a user signs in again after this long. The provider then says whether they still may.
USER_MAX_MS = _DAY_MS // 2
# A display ends when its page has been closed for this long, which is enough for the service to be restarted.
_DISPLAY_MS = 3_600_000


@dataclass(frozen=True, slots=True)
class User:
    """A person whom the identity provider has named. `subject` is its own id for them."""

    name: str
    subject: str
    groups: tuple[str, ...]


class Grant(NamedTuple):
    """A role in some wards, or with None in all."""

    role: Role
    wards: tuple[str, ...] | None


@dataclass(frozen=True, slots=True)
class Session:
    """`token` is the digest of the token that it rests on, which is empty while the service has none.

    A phone has a `person` and a `ward`. A user's session and a `display` have a `user`. An `exchanged` session was
    given for an earlier release's cookie.
    """

    digest: str
    token: str
    created_at: int
    expires_at: int
    person: str | None = None
    ward: str | None = None
    exchanged: bool = False
    user: User | None = None
    display: bool = False

    @property
    def kind(self) -> str:
        if self.user:
            return "display" if self.display else "user"
        return "phone" if self.person else "station"

    @property
    def id(self) -> str:
        return self.digest[:16]

    @property
    def kept_until(self) -> int:
        # An earlier release's cookie would be taken for a new one if it were forgotten.
        return _NEVER if self.digest == self.token else self.expires_at + _DAY_MS

    def grants(self, group_roles: list[GroupRole]) -> list[Grant]:
        """What the user's groups may do by today's settings. A display is at most a responder."""
        grants = [
            Grant(Role(each.role), each.wards) for each in group_roles if self.user and each.group in self.user.groups
        ]
        if self.display:
            return [Grant(role if role is Role.VIEWER else Role.RESPONDER, wards) for role, wards in grants]
        return grants

    def document(self, token: Token) -> Document:
        dates = {"created_at": times.text(self.created_at), "expires_at": times.text(self.expires_at)}
        names = {"token": None if token is OIDC else token.name, "user": self.user and self.user.name}
        return {"id": self.id, "kind": self.kind, **names, "person": self.person, "ward": self.ward, **dates}


@dataclass(frozen=True, slots=True, kw_only=True)
class SessionCaller(Token):
    """A caller who came with a cookie. A station has its token's rights, and a phone a responder's in one ward."""

    session: Session

    @classmethod
    def of(cls, session: Session, token: Token) -> "SessionCaller":
        """The caller at a station or a phone."""
        if session.person and session.ward:
            name = token.signing_for(session.person)
            return cls(token.digest, name, Role.RESPONDER, (session.ward,), session=session)
        return cls(token.digest, token.name, token.role, token.wards, session=session)

    @classmethod
    def of_user(cls, session: Session, group_roles: list[GroupRole], permission: Permission) -> "SessionCaller":
        """A user, or their display, with the rights that bear on one request.

        Somebody who is a clinician in one ward and a viewer in another must not become a clinician in both. So only
        the grants that allow the request count, and the caller has the highest role among those, in their wards.
        """
        grants = session.grants(group_roles)
        if session.user is None or not grants:
            raise Refusal(401, "none of this person's groups has a role any more", "token")
        if session.display and not permission.live:
            raise Refusal(403, "this screen shows only the live ward until somebody signs in")
        if not (fitting := [grant for grant in grants if permission.allows(*grant)]):
            where = " in this ward" if permission.ward else ""
            raise Refusal(403, f"this needs the role {' or '.join(permission.roles or ())}{where}")
        role = max((grant.role for grant in fitting), key=list(Role).index)
        everywhere = any(grant.wards is None for grant in fitting)
        wards = None if everywhere else tuple(dict.fromkeys(ward for grant in fitting for ward in grant.wards or ()))
        name = f"screen of {session.user.name}" if session.display else session.user.name
        return cls(session.token, name, role, wards, session=session)


def person_of(caller: Token) -> str | None:
    """Whose phone a caller is, if it is a phone that has joined."""
    return caller.session.person if isinstance(caller, SessionCaller) else None


class SessionCache:
    """A replica's copy of the sessions, which works while the store is away and writes back what the store lacks.

    Copies never disagree for long, as an end outweighs any record and a later expiry an earlier one.
    """

    def __init__(self, store: Store, clock: Callable[[], int]) -> None:
        self._store, self._clock = store, clock
        self._idle_ms = round(store.settings.session_days * _DAY_MS)
        self._phone_ms = round(store.settings.phone_hours * 3_600_000)
        self._user_ms = round(store.settings.idle_minutes * 60_000)
        self._sessions: dict[str, Session] = {}
        self._ended: dict[str, int] = {}
        self._unsaved: set[str] = set()

    def knows(self, digest: str) -> bool:
        return digest in self._sessions or digest in self._ended

    def in_force(self) -> list[Session]:
        return [session for session in self._sessions.values() if session.expires_at > self._clock()]

    def use(self, digest: str, *, by_hand: bool = False) -> Session | None:
        """The session with this digest, if it is in force.

        Any use puts off the expiry of a station or a display. A user's is put off only by what they do `by_hand`.
        """
        session, now = self._sessions.get(digest), self._clock()
        if session is None or session.expires_at <= now:
            return None
        if session.kind == "user" and by_hand:
            until = min(now + self._user_ms, session.created_at + USER_MAX_MS)
        else:
            until = now + {"station": self._idle_ms, "display": _DISPLAY_MS}.get(session.kind, 0)
        # Not at every request, since each renewal is written.
        return self.prolong(session, until) if session.expires_at - now < (until - now) * 0.99 else session

    def open_user(self, user: User, *, display: bool = False) -> str:
        """Begin a user's session, or a display's, and give its cookie."""
        cookie, now = secrets.token_urlsafe(32), self._clock()
        until = now + (_DISPLAY_MS if display else self._user_ms)
        self._open(Session(tokens.digest_of(cookie), OIDC.digest, now, until, user=user, display=display))
        return cookie

    def open_station(self, token: Token, *, exchanged: bool = False) -> tuple[str, Session]:
        """A new cookie and its session. The cookie is signed, for the replicas that an outage keeps from the record."""
        terms = f"{secrets.token_urlsafe(32)}.{self._clock()}"
        cookie = f"{terms}.{_signature(token, terms)}"
        return cookie, self.adopt(tokens.digest_of(cookie), token, exchanged=exchanged)

    def open_phone(self, token: Token, ward: str, person: str) -> tuple[str, Session]:
        cookie, now = PHONE_COOKIE + secrets.token_urlsafe(32), self._clock()
        return cookie, self._open(
            Session(tokens.digest_of(cookie), token.digest, now, now + self._phone_ms, person, ward)
        )

    def prolong(self, session: Session, until: int) -> Session:
        """Have a session last at least until this time."""
        return self._add(replace(session, expires_at=until)) if until > session.expires_at else session

    def adopt(self, digest: str, token: Token, *, exchanged: bool = False) -> Session:
        """Begin a station's session, for a cookie that is known to come from this token."""
        now = self._clock()
        return self._open(Session(digest, token.digest, now, now + self._idle_ms, exchanged=exchanged))

    def signer(self, cookie: str, candidates: Iterable[Token]) -> Token | None:
        """The token for which a station's cookie was signed, if that was lately."""
        terms, _, signature = cookie.rpartition(".")
        for token in candidates:
            if hmac.compare_digest(signature.encode(errors="replace"), _signature(token, terms).encode()):
                return token if self._clock() - int(terms.rpartition(".")[2]) < _SIGNATURE_MS else None
        return None

    def end(self, session: Session) -> None:
        # Another replica may have renewed it a moment ago.
        self._ended[session.digest] = max(session.kept_until, self._clock() + self._idle_ms + _DAY_MS)
        self._sessions.pop(session.digest, None)
        self._unsaved.add(session.digest)

    def sign_out(self, session: Session) -> None:
        """End a session, and the earlier release's cookie that it was given for, which may have been copied."""
        self.end(session)
        if session.exchanged:
            self.end(replace(session, digest=session.token))

    async def look_up(self, digest: str) -> None:
        """Ask the store, for a session that began a moment ago."""
        if record := await self._store.call("HGET", _RECORDS, digest):
            self._learn(_decode(record))

    async def save(self) -> None:
        """Write what has changed here, and tell the other replicas."""
        if not self._unsaved:
            return
        for digest in list(self._unsaved):
            self._unsaved.discard(digest)
            try:
                if digest in self._ended:
                    await self._store.call("HSET", _ENDED, digest, self._ended[digest])
                    await self._store.call("HDEL", _RECORDS, digest)
                elif digest in self._sessions:
                    await self._store.call("HSET", _RECORDS, digest, orjson.dumps(self._sessions[digest]))
            except BaseException:
                self._unsaved.add(digest)
                raise
        await tokens.announce(self._store)

    async def reload(self) -> None:
        """Learn what the store has, note what it lacks, and forget what is long over."""
        store = self._store
        stored = {session.digest: session for session in map(_decode, await store.call("HVALS", _RECORDS))}
        ended = {digest.decode(): int(until) for digest, until in (await store.call("HGETALL", _ENDED)).items()}
        self._ended |= ended
        for session in stored.values():
            self._learn(session)
        now = self._clock()
        self._sessions = {
            digest: each
            for digest, each in self._sessions.items()
            if each.kept_until > now and digest not in self._ended
        }
        self._ended = {digest: until for digest, until in self._ended.items() if until > now}
        # Not what is about to be forgotten, or replicas whose clocks differ would delete and restore it in turn.
        soon = now + _DAY_MS
        self._unsaved |= {
            key for key, each in self._sessions.items() if each != stored.get(key) and each.kept_until > soon
        }
        self._unsaved |= {key for key, until in self._ended.items() if key not in ended and until > soon}
        # A store that is full can still say who may come in.
        with suppress(StoreAway):
            for key, over in ((_RECORDS, stored.keys() - self._sessions), (_ENDED, ended.keys() - self._ended)):
                if over:
                    await store.call("HDEL", key, *over)

    def _open(self, session: Session) -> Session:
        siblings = [each for each in self.in_force() if (each.token, each.user) == (session.token, session.user)]
        if len(siblings) >= _MOST_A_TOKEN:
            self.end(min(siblings, key=lambda each: each.expires_at))
        return self._add(session)

    def _add(self, session: Session) -> Session:
        self._sessions[session.digest] = session
        self._unsaved.add(session.digest)
        return session

    def _learn(self, session: Session) -> None:
        held = self._sessions.get(session.digest)
        if session.digest not in self._ended and (held is None or session.expires_at >= held.expires_at):
            self._sessions[session.digest] = session


def _signature(token: Token, terms: str) -> str:
    return hmac.new(token.digest.encode(), terms.encode(errors="replace"), "sha256").hexdigest()


def _decode(record: bytes) -> Session:
    try:
        fields = orjson.loads(record)
        if user := fields.get("user"):
            fields["user"] = User(user["name"], user["subject"], tuple(user["groups"]))
        return Session(**fields)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise StoreAway(f"{_RECORDS} holds a record that this release cannot read") from None
