"""An asyncio client for gateways and alarm subscribers. It needs only `websockets` and `orjson`."""

from service.client.buffer import Rejection
from service.client.connection import ClientError, Denied, Unreachable
from service.client.gateway import BufferFull, Gateway, Totals, Undelivered
from service.client.subscriber import Subscriber

__all__ = [
    "BufferFull",
    "ClientError",
    "Denied",
    "Gateway",
    "Rejection",
    "Subscriber",
    "Totals",
    "Undelivered",
    "Unreachable",
]
