"""What the routes of escalation take from a request."""

from typing import Annotated

from fastapi import Depends
from starlette.requests import HTTPConnection

from service.access.sessions import Session
from service.access.token_cache import TokenCache
from service.delivery.escalation.site_calls import SiteCalls
from service.delivery.escalation.ward_calls import WardCalls
from service.web.routes.requests import TheEngine, WardName


async def _site_calls(connection: HTTPConnection) -> SiteCalls:
    site_calls: SiteCalls = connection.state.site_calls
    return site_calls


async def _ward_calls(engine: TheEngine, site_calls: "TheSiteCalls", ward: WardName) -> WardCalls:
    # Through the engine, which refuses a ward beyond the site's most.
    return site_calls.ward(engine.ward(ward).name)


async def _token_cache(connection: HTTPConnection) -> TokenCache:
    token_cache: TokenCache = connection.state.authenticator.token_cache
    return token_cache


def phone_sessions(token_cache: TokenCache, ward: str) -> list[Session]:
    """The sessions of the phones that are signed in to a ward, oldest first."""
    found = [each for each in token_cache.sessions.in_force() if each.ward == ward]
    valid = [each for each in found if token_cache.token_behind(each.token)]
    return sorted(valid, key=lambda each: each.created_at)


TheTokenCache = Annotated[TokenCache, Depends(_token_cache)]
TheSiteCalls = Annotated[SiteCalls, Depends(_site_calls)]
TheWardCalls = Annotated[WardCalls, Depends(_ward_calls)]
