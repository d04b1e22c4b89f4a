"""The types of the `mllp_*` settings."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, IPvAnyNetwork
from pydantic_settings import NoDecode

from service.samples import check_identifier


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"expected a time zone such as Europe/Berlin, not {name!r}") from None
    return name


def _listed(value: object) -> object:
    """An environment variable may be a JSON array, or have only commas."""
    if isinstance(value, str):
        return [item for each in value.split(",") if (item := each.strip('[]" '))]
    return value


Name = Annotated[str, AfterValidator(check_identifier)]
Zone = Annotated[str, AfterValidator(_zone)]
Networks = Annotated[list[IPvAnyNetwork], NoDecode, BeforeValidator(_listed)]


class Sender(BaseModel):
    """One `[mllp_senders.NAME]` table: what differs for the gateway with that address or MSH-3."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    zone: Zone | None = None
    ward: Name | None = None
    bed: Name | None = None
    adopt_limits: bool | None = None
