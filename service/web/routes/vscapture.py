"""VSCapture's live export."""

from fastapi import APIRouter, Request, Response

from service.gateways.vscapture import Intake
from service.web.problems import json_response
from service.web.routes.requests import WardName, identifier
from service.wire import samples
from service.wire.errors import Refusal

router = APIRouter(tags=["gateways"])

_LONGEST_BED = 100
_EXAMPLE = [
    {"Timestamp": "01-03-2026 10:00:00.000", "PhysioID": "NOM_ECG_CARD_BEAT_RATE", "Value": "72", "DeviceID": "4"}
]
_BODY = {"required": True, "content": {"application/json": {"schema": {"type": "array"}, "example": _EXAMPLE}}}


@router.post("/vscapture", openapi_extra={"requestBody": _BODY})
async def post_vscapture(request: Request, ward: WardName, bed: str = "", patient: str = "") -> Response:
    """What VSCapture posts with `-export 2`. The bed is its `-devid`, unless `bed` names one.

    The answer is a receipt as for samples, with `unmapped`: the labels that reached no variable.
    """
    if len(bed) > _LONGEST_BED:
        raise Refusal(422, f"expected at most {_LONGEST_BED} characters", "bed")
    intake: Intake = request.state.vscapture
    named = [identifier(text, field) if text else None for text, field in ((bed, "bed"), (patient, "patient"))]
    body, address = samples.parse_json(await request.body()), request.client.host if request.client else ""
    receipt = await intake.take(ward, body, address.removeprefix("::ffff:"), *named)
    return json_response(receipt, 200 if receipt["durable"] else 202)
