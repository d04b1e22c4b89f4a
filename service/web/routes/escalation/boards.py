"""What the routes of escalation take from a request."""

from typing import Annotated

from fastapi import Depends
from starlette.requests import HTTPConnection

from service.delivery.escalation.exchange import Exchange
from service.delivery.escalation.switchboard import Switchboard
from service.web.routes.requests import TheEngine, WardName


async def _exchange(connection: HTTPConnection) -> Exchange:
    exchange: Exchange = connection.state.exchange
    return exchange


async def _switchboard(engine: TheEngine, exchange: "TheExchange", ward: WardName) -> Switchboard:
    # Through the engine, which refuses a ward beyond the site's most.
    return exchange.switchboard(engine.ward(ward).name)


TheExchange = Annotated[Exchange, Depends(_exchange)]
Board = Annotated[Switchboard, Depends(_switchboard)]
