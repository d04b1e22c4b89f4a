"""The settings of the gateways: HL7, VSCapture, FHIR, codes, clocks and the devices' own alarms."""

from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, IPvAnyNetwork
from pydantic_settings import NoDecode

from service.wire.hl7.mllp import MAX_FRAME_BYTES
from service.wire.samples import check_identifier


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
Interval = Annotated[float, Field(ge=0.1, le=86_400)]


class Sender(BaseModel):
    """One `[mllp_senders.NAME]` table: what differs for the gateway with that address or MSH-3."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    zone: Zone | None = None
    ward: Name | None = None
    bed: Name | None = None
    adopt_limits: bool | None = None
    interval: Interval | None = None


_USUAL_SENDER = Sender()


class Device(BaseModel):
    """One `[vscapture_devices.NAME]` table: what differs for the sender with that `-devid` or address.

    `units` has the unit of each variable that the monitor does not show in the catalogue's.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    bed: Name | None = None
    zone: Zone | None = None
    interval: Interval | None = None
    units: dict[str, str] = Field(default_factory=dict)
    codes: dict[str, str] = Field(default_factory=dict)


class GatewaySettings(BaseModel):
    """How monitors' own protocols are read."""

    mllp_port: int | None = Field(None, ge=0, le=65535)
    mllp_ward: Name | None = None
    mllp_host: str | None = None
    mllp_allow: Networks = Field(default_factory=list)
    mllp_proxies: Networks = Field(default_factory=list)
    mllp_client_ca: Path | None = None
    mllp_zone: Zone | None = None
    mllp_interval: Interval | None = None
    mllp_ack: Literal["AA", "CA"] = "AA"
    mllp_adopt_limits: bool = False
    mllp_max_frame_bytes: int = Field(MAX_FRAME_BYTES, ge=1024)
    mllp_max_connections: int = Field(2_000, ge=1)
    mllp_wards: dict[str, Name] = Field(default_factory=dict)
    mllp_senders: dict[str, Sender] = Field(default_factory=dict)
    codes: dict[str, str] = Field(default_factory=dict)
    timed_by_arrival: dict[Name, bool] = Field(default_factory=dict)

    vscapture_allow: Networks = Field(default_factory=list)
    vscapture_zone: Zone | None = None
    vscapture_devices: dict[str, Device] = Field(default_factory=dict)
    fhir_intervals: dict[str, Interval] = Field(default_factory=dict)

    device_alarm_priority: Literal["low", "medium", "high", "none"] = "high"
    device_alarm_limits: bool = False
    device_alarm_codes: dict[str, bool] = Field(default_factory=dict)
    device_alarm_seconds: float = Field(600, ge=10, le=86_400)

    def mllp_sender(self, *names: str) -> Sender:
        """The settings of an HL7 sender that has these names. Where two tables disagree, the earlier name's counts."""
        tables = [self.mllp_senders[name] for name in reversed(names) if name in self.mllp_senders]
        if len(tables) < 2:
            return tables[0] if tables else _USUAL_SENDER
        return Sender(**{setting: value for table in tables for setting, value in table if value is not None})

    def is_timed_by_arrival(self, source: str) -> bool:
        """Whether the setting names this sender. A source is its sender's name, and then perhaps a sensor's.

        >>> settings = GatewaySettings(timed_by_arrival={"M3": True, "M3 EAST": False})
        >>> [settings.is_timed_by_arrival(source) for source in ("M3", "M3 WEST #2", "M3 EAST", "M30")]
        [True, True, False, False]
        """
        while source and source not in self.timed_by_arrival:
            source = source.rpartition(" ")[0]
        return self.timed_by_arrival.get(source, False)

    @property
    def named_wards(self) -> set[str]:
        """The wards that these settings send patients to."""
        senders = (sender.ward for sender in self.mllp_senders.values())
        return {ward for ward in (self.mllp_ward, *self.mllp_wards.values(), *senders) if ward}
