import hl7
import pytest

from alarms import STANDARD
from service.wire.hl7 import encoding


def test_another_parser_reads_what_is_written():
    values = {"HR": 72.0, "TEMP": 0.1 + 36.2, "SpO2": None}
    message = hl7.parse(encoding.oru("A&E", "p|1^\\~", 1_772_359_200_024, values, STANDARD, "17", bed="4"))
    assert [message[f"MSH.{key}"] for key in ("F9.R1.C2", "F10", "F12", "F21")] == ["R01", "17", "2.6", "IHE_PCD_001"]
    assert [message[key] for key in ("PID.F3", "PV1.F3", "PV1.F3.R1.C3")] == ["p|1^\\~", "A&E", "4"]
    assert message["OBR.F7"] == "20260301100000.024+0000"
    rows = [[message[f"OBX{row}.F{field}"] for field in (3, 5, 6, 8, 11)] for row in (1, 2, 3)]
    assert rows == [
        ["147842", "72", "264864", "", "R"],
        ["150344", "36.300000000000004", "268192", "", "R"],
        ["150456", "", "262688", "NAV", "X"],
    ]


def test_an_acknowledgement_is_read():
    header = b"MSH|^~\\&|A|B|||20260301||ACK|9|P|2.6\r"
    assert encoding.read_ack(header + b"MSA|CA|17").accepted
    refused = encoding.read_ack(header + b"MSA|AE|1\\F\\7\rERR|||207^Application error|E||||no bed")
    assert (refused, refused.accepted) == (("AE", "1|7", "no bed"), False)
    for other in (header, b"", b"HTTP/1.1 400"):
        with pytest.raises(ValueError, match="expected"):
            encoding.read_ack(other)
