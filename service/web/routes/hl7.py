"""What operators need to know of a ward's HL7 feeds."""

from fastapi import APIRouter, Response

from service.gateways.hl7 import unmapped
from service.web.problems import json_response
from service.web.routes.requests import TheEngine, WardName

router = APIRouter(prefix="/hl7", tags=["gateways"])


@router.get("/unmapped")
async def unmapped_codes(engine: TheEngine, ward: WardName) -> Response:
    """Numeric OBX rows that reached no variable, the most frequent first.

    Each has `system`, `code`, `label`, `unit`, `reason`, `sender`, `count` and `last_seen_at`.
    """
    return json_response({"unmapped": await unmapped.listing(engine.store, ward)})
