"""A ward's beds."""

from fastapi import APIRouter, Response

from service.engine.labels import bed_names
from service.web import schemas
from service.web.problems import json_response
from service.web.routes.requests import TheEngine, WardName

router = APIRouter(tags=["patients"])


@router.get("/beds", response_model=schemas.Beds)
async def beds(engine: TheEngine, ward: WardName) -> Response:
    """The beds that have a patient, and then the empty ones that have a label."""
    names = await bed_names(engine, ward)
    listed = [
        {"place": place, "bed": names.label_of(place), "patients": names.patients_in(place)} for place in names.places
    ]
    return json_response({"beds": listed})
