"""A sample on its way through the pipeline."""

from dataclasses import dataclass, field

Values = dict[str, float | None]


@dataclass(slots=True)
class Row:
    """A sample, in which the pipeline fills in what became of it.

    The caller gives these. `time` is the sender's stamp, and `received` the server's time, or `time` itself for a
    recording. `source` names the device, and `interval` is how often it is known to send. A row that is marked as
    `history` is only stored. The caller may also mark a `duplicate` that is older than the pipeline remembers.

    The pipeline moves the values that it does not judge from `raw` to `old`. A row that is stamped over a year ahead
    is `refused`. `shift` is added to the stamp to file the row in history. `revised` has earlier estimates of a step
    that this sample completed, as (time, variable, estimate). `pending` names the variables that are beyond a limit
    with no alarm yet.
    """

    time: int
    received: int
    raw: Values
    filtered: dict[str, float] = field(default_factory=dict)
    old: Values | None = None
    revised: tuple[tuple[int, str, float], ...] = ()
    pending: tuple[str, ...] = ()
    source: str | None = None
    interval: int | None = None
    shift: int = 0
    refused: bool = False
    # No row is held any more. Released programs may still name this field.
    held_from: int | None = None
    history: bool = False
    duplicate: bool = False

    @property
    def at(self) -> int:
        """The time under which it is filed."""
        return self.time + self.shift
