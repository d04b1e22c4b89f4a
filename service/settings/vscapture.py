"""The settings of the gateways that post over HTTP: `vscapture_*` and `fhir_intervals`."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from service.settings.gateways import Name, Networks, Zone

Interval = Annotated[float, Field(ge=0.1, le=86_400)]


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


class VsCaptureSettings(BaseModel):
    """Who may post VSCapture's export with no token, how it is read, and how often FHIR devices send."""

    vscapture_allow: Networks = Field(default_factory=list)
    vscapture_zone: Zone | None = None
    vscapture_devices: dict[str, Device] = Field(default_factory=dict)
    fhir_intervals: dict[str, Interval] = Field(default_factory=dict)
