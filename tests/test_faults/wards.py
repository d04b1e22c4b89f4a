"""What the fault tests ask of a ward."""

from prometheus_client.parser import text_string_to_metric_families

from tests.services import receive


def conditions(ward):
    return sorted((alarm["patient"] or "", alarm["condition"]) for alarm in ward.alarms())


def stored(ward, patient="p1"):
    """How many rows history has."""
    return len(ward.get(f"/patients/{patient}/history")["time"])


def hear(stream, event, condition):
    """The next message about such an alarm."""
    while True:
        message = receive(stream, "alarm")
        if (message["event"], message["alarm"]["condition"]) == (event, condition):
            return message


def metric(service, name):
    """Each series of a metric, as its labels and its value."""
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    return [(each.labels, each.value) for family in families for each in family.samples if each.name == name]


def total(service, name):
    return sum(value for _, value in metric(service, name))
