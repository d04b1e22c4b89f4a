"""Serving the dashboard's files, under a policy that lets a page run nothing else and reach no other host."""

import base64
import hashlib
import re
from pathlib import Path

from fastapi import APIRouter, Request, Response

from service.wire.errors import Refusal

router = APIRouter(include_in_schema=False)

_ROOT = Path(__file__).with_name("static")


def _inline_script_digest() -> str:
    """The hash by which the policy allows the page's one inline script."""
    (script,) = re.findall(rb"<script>(.*?)</script>", (_ROOT / "index.html").read_bytes(), re.DOTALL)
    # A browser hashes the script with its line ends made uniform.
    return base64.b64encode(hashlib.sha256(script.replace(b"\r\n", b"\n")).digest()).decode()


_POLICY = (
    "default-src 'none'",
    f"script-src 'self' 'sha256-{_inline_script_digest()}'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "worker-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With these two the browser refuses to parse any string as HTML.
    "require-trusted-types-for 'script'",
    "trusted-types ticker",
)
PAGE_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    # Checked at each load, so that an upgrade never mixes old modules with new.
    "Cache-Control": "no-cache",
}
# Not from the system's table, which on some machines has a type for .js that browsers refuse.
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

_FILES = {
    path.relative_to(_ROOT).as_posix(): (path.read_bytes(), _MEDIA_TYPES[path.suffix])
    for path in _ROOT.rglob("*")
    if path.suffix in _MEDIA_TYPES
}


@router.api_route("/", methods=["GET", "HEAD"])
async def page(request: Request) -> Response:
    return await static_file(request, "index.html")


@router.api_route("/static/{name:path}", methods=["GET", "HEAD"])
async def static_file(request: Request, name: str) -> Response:
    if name not in _FILES:
        raise Refusal(404, "the dashboard has no such file")
    content, media_type = _FILES[name]
    headers = {**PAGE_HEADERS, "ETag": f'"{hashlib.sha256(content).hexdigest()[:20]}"'}
    if headers["ETag"] in request.headers.get("If-None-Match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=media_type)
