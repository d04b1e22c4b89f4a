"""Asking the hospital's identity provider who somebody is, by OpenID Connect's code flow with PKCE.

The provider is asked only while a person signs in. Nothing else waits for it, so its outage ends no session.
"""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

import httpx2
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.starlette_client import OAuth
from joserfc.errors import JoseError

from service.access.sessions import User
from service.settings import Settings
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 10
# The first of these that the provider gives is the person's name, unless `oidc_name_claim` chooses.
_NAME_CLAIMS = ("name", "preferred_username", "email", "sub")
_MAX_NAME = 128


@dataclass(frozen=True, slots=True)
class Attempt:
    """A sign-in that has begun. The browser keeps it in a cookie, so that any replica can finish it."""

    state: str
    nonce: str
    code_verifier: str
    redirect_uri: str


async def begin(settings: Settings, redirect_uri: str) -> tuple[str, Attempt]:
    """The address of the provider's sign-in page, and what is needed to finish."""
    async with _client(settings) as client:
        # Without the prompt, whoever comes next to a shared station would be signed in as the person before.
        begun = await client.create_authorization_url(redirect_uri, prompt="login")
    return begun["url"], Attempt(begun["state"], begun["nonce"], begun["code_verifier"], redirect_uri)


async def finish(settings: Settings, attempt: Attempt, code: str) -> User:
    """Exchange the provider's code for an ID token, whose signature, issuer, audience, age and nonce must hold."""
    async with _client(settings) as client:
        token = await client.fetch_access_token(attempt.redirect_uri, code=code, code_verifier=attempt.code_verifier)
        metadata = await client.load_server_metadata()
        expected = {"iss": metadata["issuer"], "aud": settings.oidc_client_id}
        checks = {claim: {"essential": True, "values": [value]} for claim, value in expected.items()}
        claims = token["userinfo"] = await client.parse_id_token(token, attempt.nonce, checks)
        if claims is None:
            raise ValueError("the answer has no ID token")
        # Some providers give groups only there.
        if not _claim(claims, settings.oidc_groups_claim) and "userinfo_endpoint" in metadata:
            claims = {**await client.userinfo(token=token), **claims}
    return user_of(claims, settings)


@asynccontextmanager
async def _client(settings: Settings) -> AsyncIterator[Any]:
    """A new client each time, which so learns of the provider's new keys, and finds out whether it is down."""
    secret = settings.oidc_client_secret
    try:
        # In a thread, since reading the system's certificates would hold up alarms.
        trust = await asyncio.to_thread(ssl.create_default_context, cafile=settings.oidc_ca_file)
        async with asyncio.timeout(_TIMEOUT_SECONDS):
            yield OAuth().register(
                "provider",
                client_id=settings.oidc_client_id,
                client_secret=secret and secret.get_secret_value(),
                server_metadata_url=f"{settings.oidc_issuer}".rstrip("/") + "/.well-known/openid-configuration",
                client_kwargs={
                    "scope": " ".join(dict.fromkeys(["openid", *settings.oidc_scopes])),
                    "code_challenge_method": "S256",
                    "verify": trust,
                },
            )
    except (httpx2.HTTPError, OSError) as error:
        log.error("the identity provider cannot be reached: %r", error)
        raise Refusal(502, "the hospital's sign-in service does not answer; try again later") from None
    except (AuthlibBaseError, JoseError, ValueError, TypeError, LookupError, RuntimeError) as error:
        log.error("the identity provider's answer was not accepted: %s", error)
        raise Refusal(401, "the answer of the hospital's sign-in service was not accepted; try again") from None


def user_of(claims: Mapping[str, Any], settings: Settings) -> User:
    """The person whom the claims describe, with those of their groups that have a role here."""
    names = (
        _claim(claims, each) for each in ([settings.oidc_name_claim] if settings.oidc_name_claim else _NAME_CLAIMS)
    )
    name = next((each for each in names if isinstance(each, str) and each.strip()), claims["sub"])
    name = " ".join("".join(each if each.isprintable() else " " for each in name).split())[:_MAX_NAME]
    given = _claim(claims, settings.oidc_groups_claim)
    # Some providers give a single group as text, and not as a list.
    given = given if isinstance(given, list) else [given]
    groups = tuple(dict.fromkeys(each.group for each in settings.oidc_roles if each.group in given))
    if not groups:
        log.warning(
            "%r may not sign in: oidc_roles has none of their %s, %.300r", name, settings.oidc_groups_claim, given
        )
        raise Refusal(403, f"{name} is in no group that may use Quietward; ask your administrator")
    return User(name, claims["sub"], groups)


def _claim(claims: Mapping[str, Any], name: str) -> Any:
    """A claim by its name, or one inside another by a path such as Keycloak's `realm_access.roles`."""
    outer, _, inner = name.partition(".")
    if name not in claims and isinstance(claims.get(outer), Mapping):
        return _claim(claims[outer], inner)
    return claims.get(name)
