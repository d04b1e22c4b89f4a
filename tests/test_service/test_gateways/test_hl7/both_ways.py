"""One recording sent as JSON, and as HL7 by python-hl7's own client."""

import asyncio

from hl7.mllp import open_hl7_connection

from alarms import STANDARD
from service.wire.hl7.encoding import oru


def shifted(rows, end_seconds):
    shift = round(end_seconds * 1000) - rows[-1][0]
    return [(time + shift, values) for time, values in rows if values]


def outcomes(service, port, rows):
    """For each way: the history's times, its readings and estimates, and the alarms."""
    by_json, by_hl7 = service.ward("as-json"), service.ward("as-hl7")
    for start in range(0, len(rows), 2000):
        by_json.send(
            [{"patient": "p1", "time": t / 1000, "values": values} for t, values in rows[start : start + 2000]]
        )
    # At once, or the silence that follows would raise an alarm in this ward alone.
    first = _outcome(by_json, rows)
    asyncio.run(_send(port, by_hl7.name, rows))
    return first, _outcome(by_hl7, rows)


async def _send(port, ward, rows, window=200):
    reader, writer = await open_hl7_connection("127.0.0.1", port)
    for start in range(0, len(rows), window):
        part = list(enumerate(rows[start : start + window], start))
        for number, (time, values) in part:
            writer.writeblock(oru(ward, "p1", time, values, STANDARD, str(number)))
        for number, _ in part:
            assert b"MSA|AA|%d\r" % number in await reader.readblock()
    writer.close()
    await writer.wait_closed()


def _outcome(ward, rows):
    alarms, query = [], {}
    while True:
        page = ward.get("/alarms/log", **query)
        # When and by how much the data is late depends on when it was sent.
        alarms += [alarm for alarm in page["alarms"] if alarm["condition"] != "data_delayed"]
        if not page["next"]:
            break
        query = {"page": page["next"]}
    history = ward.get("/patients/p1/history", **{"from": rows[0][0] // 1000 - 60})
    return history["time"], history["variables"], alarms
