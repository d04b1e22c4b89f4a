import itertools

from alarms import STANDARD
from service import recordings
from tests.services import HEALTHY
from tests.shared import shared_file
from tests.test_service.test_gateways.test_hl7.both_ways import outcomes, shifted
from tests.test_service.test_gateways.test_hl7.feeds import census, obx, oru


def test_a_real_recording_gives_the_same_estimates_and_alarms_as_json(service):
    recording = recordings.read(shared_file("recordings/mimicdb_055.csv.gz"), STANDARD)
    rows = shifted(list(itertools.islice(recording, 2270, 2570)), service.clock.seconds - 60)
    by_json, by_hl7 = outcomes(service, service.settings.mllp_port, rows)
    _, variables, alarms = by_json
    assert any(variables["ABP_S"]["filtered"]) and {"low", "high"} & {alarm["condition"] for alarm in alarms}
    assert by_hl7 == by_json


def test_a_hundred_beds_share_a_connection(ward, sender):
    rows = [obx(name, value) for name, value in HEALTHY.items()]
    sender.play(2, *(lambda at, bed=bed: oru(f"{ward.name}^^{bed}", f"p{bed}", at, rows) for bed in range(100)))
    assert (census(ward), ward.alarms()) == ({f"p{bed}": str(bed) for bed in range(100)}, [])
