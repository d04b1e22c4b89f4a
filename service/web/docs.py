"""The page at /docs, whose scripts come from this service, since a hospital's network may have no way out."""

from importlib.resources import files

from fastapi import APIRouter, Response
from fastapi.openapi.docs import get_swagger_ui_html

from service.wire.errors import Refusal

router = APIRouter(include_in_schema=False)

_ASSETS = {"swagger-ui-bundle.js": "text/javascript", "swagger-ui.css": "text/css"}


@router.api_route("/docs", methods=["GET", "HEAD"])
async def page() -> Response:
    return get_swagger_ui_html(
        openapi_url="/openapi.json",
        title="Quietward's API",
        swagger_js_url="/static/docs/swagger-ui-bundle.js",
        swagger_css_url="/static/docs/swagger-ui.css",
        swagger_favicon_url="/static/icon.svg",
        swagger_ui_parameters={"validatorUrl": None},
    )


@router.get("/static/docs/{name}")
def asset(name: str) -> Response:
    """Swagger UI, as the fastapi-offline package ships it."""
    if name not in _ASSETS:
        raise Refusal(404, "the documentation has no such file")
    content = files("fastapi_offline").joinpath("static").joinpath(name).read_bytes()
    return Response(content, media_type=_ASSETS[name], headers={"Cache-Control": "max-age=3600"})
