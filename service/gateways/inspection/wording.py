"""An inspection's findings as text for a terminal."""

from collections.abc import Iterator

from service.gateways.senders import clocks
from service.wire.documents import Document

_MOST_BEDS = 40
# Less than this is the delay of an ordinary message.
_RIGHT_SECONDS = 3


def lines(found: Document) -> Iterator[str]:
    """All but the config lines are TOML comments, so that the whole can be saved as a config file."""
    for sender in found["senders"]:
        yield from (f"# {line}".rstrip() for line in _sender(sender, found["clocks_compared_with"]))
        yield ""
    wards: dict[str, list[str]] = {}
    for each in found["patients"]:
        wards.setdefault(each["ward"], []).append(each["patient"] + (f" in bed {each['bed']}" if each["bed"] else ""))
    for ward, patients in wards.items():
        yield f"# At the end, ward {ward} has {_some(patients)}."
    if not wards:
        yield "# No patient would be watched."
    for notice in found["notices"]:
        yield f"# {notice['patient']} in ward {notice['ward']} would show {notice['condition']}: {notice['detail']}"
    yield ""
    if found["config"]:
        yield "# Check these lines, and merge them into the config file, above its first [table]:"
        yield from found["config"].splitlines()
    else:
        yield "# No setting needs to change."


def _sender(sender: Document, reference: str) -> Iterator[str]:
    count, interval = sender["messages"], sender["interval_seconds"]
    name = "A sender with no name" if sender["name"] == sender["protocol"] else sender["name"]
    yield f"{name} ({sender['protocol']}), {count:,} message{'' if count == 1 else 's'}"
    beds = [bed for bed in sender["beds"] if bed["ward"]]
    if beds or sender["dropped"]:
        yield f"  interval  {f'{interval:g} s' if interval else 'not known from so short a capture'}"
        yield f"  clock     {_clock(sender, reference)}"
    for bed in beds[:_MOST_BEDS]:
        where = ", ".join(f"{name} {bed[name]}" for name in ("ward", "bed", "patient") if bed[name])
        nothing = "nothing is understood, which rings unjudged" if bed["patient"] else "no readings"
        yield f"  becomes   {where}: {' '.join(bed['variables']) or nothing}"
    if len(beds) > _MOST_BEDS:
        yield f"  becomes   {len(beds) - _MOST_BEDS:,} more, which --json lists"
    reasons: dict[str, list[str]] = {}
    for row in sender["dropped"]:
        name = " ".join(filter(None, [row["code"], row["label"], f"[{row['unit']}]" if row["unit"] else ""]))
        if row["vital"]:
            yield f"  DROPPED   {name}: {row['reason']}; it looks like a vital sign, and so shows on its bed"
        else:
            reasons.setdefault(row["reason"], []).append(name)
    for reason, names in reasons.items():
        yield f"  dropped   {reason}: {', '.join(names)}"
    for fault in sender["faults"]:
        yield f"  problem   {fault}"


def _clock(sender: Document, reference: str) -> str:
    """The sender's usual clock, and those of its beds that differ from it."""
    if sender["timed_by_arrival"]:
        return "not used, as it is timed by arrival"
    if (usual := sender["clock_seconds"]) is None:
        return "not known from this capture"
    others = [
        f"; {bed['bed'] or bed['patient']} is {_verdict(own)}"
        for bed in sender["beds"][:_MOST_BEDS]
        if (own := bed["clock_seconds"]) is not None and abs(own - usual) * 1000 > clocks.TOLERATED_MS
    ]
    return f"{_verdict(usual)}, going by {reference}{''.join(others)}"


def _verdict(seconds: float) -> str:
    return (
        "right" if abs(seconds) < _RIGHT_SECONDS else f"{clocks.amount(seconds)} {'ahead' if seconds > 0 else 'behind'}"
    )


def _some(names: list[str]) -> str:
    more = f", and {len(names) - _MOST_BEDS:,} more" if len(names) > _MOST_BEDS else ""
    return ", ".join(names[:_MOST_BEDS]) + more
