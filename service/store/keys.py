"""The store's keys. Those of a ward share its hash tag, and so one node of a cluster and one script.

qw:{WARD}:versions, states, census     hashes by patient: commit token, checkpoint, JSON
qw:{WARD}:deadlines                    when each patient needs the server's clock
qw:{WARD}:journal:PATIENT              rows since the checkpoint
qw:{WARD}:recent:PATIENT               older rows, not packed yet
qw:{WARD}:chunks:PATIENT               the index of chunk:PATIENT:NAME, packed history
qw:{WARD}:limits:PATIENT               limits that held before, by when they ended, and the ends of stays
qw:{WARD}:hour:HOUR                    each patient's monitored time and soundings in that hour
qw:{WARD}:discharged:PATIENT           tells a discharge from a loss, for a day
qw:{WARD}:tally:WRITER                 a process's count of commits, which shows when some were lost
qw:{WARD}:active                       alarms to show, by id
qw:{WARD}:events, signals, audit       streams, as is reads, the audit of reads
qw:{WARD}:alarms, monitor              logs by id, each with the indexes :time, :patient and :stored
qw:{WARD}:labels                       what staff call each bed, by its place
qw:{WARD}:bed:BED, left:PATIENT        who a gateway has put in a bed, and who has left
qw:{WARD}:state:PATIENT, visit:PATIENT their saved state, and their visit
qw:{WARD}:device-alarms                a stream, the log of devices' own alarms
qw:{WARD}:device-alarm:ID              the alarm that a device's episode stands for, for a day
qw:{WARD}:authority:KIND ID            the FHIR server or system that has a patient's id, for a day
qw:{WARD}:unmapped, unmapped:counts    codes that reached no variable
qw:{WARD}:failing                      destinations that are not taking alarms
qw:{WARD}:outbox:NAME                  what a destination has yet to hear, with :due :failing :told :pages and :state
qw:{WARD}:escalation                   assignments, policy, push routes and open calls, with the stream :changes
qw:{WARD}:calls, phones, heard         ended calls; phones that are online; when somebody last listened
qw:{WARD}:trial, silent, verdicts      a silent trial, its silence, and a stream of reviewers' verdicts
qw:{WARD}:summary:PATIENT:DAY, review  what a trial's report and review have worked out; also other-limits, summarising
qw:{WARD}:erasing, erased              an erasure's lock, and its mark for ten minutes; also erased-limits
qw:{WARD}:watched                      set while a display wants signals
qw:{/}:format, wards, tokens, destinations     the site's own
qw:{/}:sessions, sessions:ended, join:HASH     browsers' sessions, and codes for phones
qw:{/}:clock                                   the site's time, for replicas that start after a step of the clock
qw:{/}:spelling:NAME                           how a ward was first spelled
qw:{/}:senders                                 what each sender's messages became, for ten minutes
qw:{/}:trials, retention, erasures             wards with a trial; each ward's retention, and count of erasures
qw:{/}:calling, unheard                        wards that use escalation; wards that nobody listens to
"""

from functools import lru_cache
from urllib.parse import quote, unquote

SITE = "qw:{/}:"
FORMAT = SITE + "format"
WARDS = SITE + "wards"
# A set that exists after a repair has lost writes. It has an empty name, and those of the wards that have been told.
DAMAGED = SITE + "damaged"


def escape(identifier: str) -> str:
    """An identifier as part of a key, where braces, colons and spaces have meanings."""
    return quote(identifier, safe="")


def unescape(escaped: bytes) -> str:
    return unquote(escaped.decode())


@lru_cache(maxsize=4096)
def prefix(ward: str) -> str:
    return f"qw:{{{escape(ward)}}}:"


def declared(ward: str) -> tuple[str, str]:
    """The keys that every script of a ward declares: its prefix and one more, neither of which ever exists.

    While a slot is moving, its old node sends on a command whose keys it lacks, and its new node refuses one that
    names several keys that it lacks. So a script runs only on a node that has the whole ward.
    """
    return prefix(ward), prefix(ward) + "whole"
