"""Resending stays safe when a sender's clock has stepped."""

import pytest

LOW = {"SpO2": 60}


def stepped(bed, step):
    """A desaturation, a recovery, and then a step. Returns all that was sent, by whether it followed the step."""
    sent = {False: [], True: []}
    for second in range(70):
        bed.wait()
        after = second >= 45
        sent[after].append(bed.sample(bed.vitals(**(LOW if 2 < second < 8 else {})), step * after))
        receipt = bed.send(sent[after][-1])
    assert receipt["clocks"][0]["shift_seconds"] == -step
    bed.mark()
    return sent[False], sent[True]


@pytest.mark.parametrize("step", [-3600, -100, 100, 3600])
def test_resent_samples_from_either_side_of_a_step_are_duplicates(bed, step):
    before, after = stepped(bed, step)
    history = bed.do("GET", "/history?from=0")
    for batch in (before, after[10:]):
        receipt = bed.send(*batch)
        assert (receipt["accepted"], receipt["duplicate"], receipt["rejected"]) == (0, len(batch), [])
    assert bed.do("GET", "/history?from=0") == history
    assert bed.live(12, step)["accepted"] == 1
    assert bed.sounded() == []


def test_resending_does_not_undo_the_discharge_of_a_patient_whose_clock_was_moved(bed):
    _, after = stepped(bed, -900)
    bed.do("DELETE")
    assert bed.send(*after[10:])["duplicate"] == len(after[10:])
    assert bed.ward.get("/patients")["patients"] == []
