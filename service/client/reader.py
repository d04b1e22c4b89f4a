"""Reading a ward's routes over HTTP, for the export and for pandas."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlsplit

import httpx

from service.client.connection import is_loopback
from service.wire.documents import Document
from service.wire.errors import UsageError

_PAGE = 5000
_TIMEOUT_SECONDS = 120


class NotFound(UsageError):
    """The service answered 404."""


@dataclass(frozen=True)
class WardReader:
    """One ward of the service at `url`. The `token` must be allowed to read it. Every failure is a UsageError."""

    url: str
    name: str
    token: str | None = field(default=None, repr=False)

    def get(self, *path: str, **query: Any) -> httpx.Response:
        url = "/".join([self.url.rstrip("/"), "v1/wards", *(quote(part, safe="") for part in (self.name, *path))])
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        given = {name: value for name, value in query.items() if value is not None}
        try:
            may_use_proxy = not is_loopback(urlsplit(url).hostname or "")
            answer = httpx.get(url, params=given, headers=headers, timeout=_TIMEOUT_SECONDS, trust_env=may_use_proxy)
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            raise UsageError(f"cannot reach {self.url}: {error}") from None
        if not answer.is_success:
            is_problem = "json" in answer.headers.get("content-type", "")
            cause = answer.json().get("detail") if is_problem else answer.reason_phrase
            failure = NotFound if answer.status_code == 404 else UsageError
            raise failure(f"{url} answered {answer.status_code}: {cause}")
        return answer

    def pages(self, *path: str, under: str, **query: Any) -> Iterator[Document]:
        """Every entry of a log, newest first. `under` is the field of the answer that lists them."""
        page = None
        while True:
            answer = self.get(*path, limit=_PAGE, page=page, **query).json()
            yield from answer[under]
            if (page := answer["next"]) is None:
                return
