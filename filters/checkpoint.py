"""The saved form of a filter's state. All numbers are little-endian.

bytes  content
3      "QWF"
1      version
8      fingerprint of the filter's name and parameters
1      bytes a reading: 2 for int16 tenths with -32768 for missing, 8 for float64
4      readings a variable
8 each steps so far, the method's memory, and its memory before the last step, as float64
...    the newest readings, variable after variable, oldest first
4      CRC-32 of all the above

The fingerprint is the start of the SHA-256 of a plan's name, variables, span, delay and settings. Those and a method's
memory are thus part of the format, and stores outlive releases: a change to either needs a new version here, and the
old one must stay readable. Hints and the layout in memory are no part of it.
"""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from filters.kernels.compiling import Floats, entry
from filters.kernels.stepping import STEPS, Plan

_MAGIC, _VERSION = b"QWF", 1
_HEADER = struct.Struct("<3sB8sBI")
_CHECKSUM = struct.Struct("<I")
_MISSING = -32768
_TENTHS = np.dtype("<i2")


def encode(plan: Plan, state: Floats, reach: int) -> bytes:
    """Save a state with its last `reach` steps."""
    readings: NDArray[np.generic]
    readings = tenths = np.empty((plan.variables, reach), _TENTHS)
    if not _to_tenths(state, plan.windows_start, plan.span, tenths):
        readings = plan.windows(state)[:, plan.span - reach :]
    header = _HEADER.pack(_MAGIC, _VERSION, plan.fingerprint, readings.itemsize, reach)
    body = header + state[STEPS : plan.windows_start].tobytes() + readings.tobytes()
    return body + _CHECKSUM.pack(zlib.crc32(body))


def decode(plan: Plan, saved: bytes) -> Floats:
    """The state that was saved, with no hints."""
    if len(saved) < _HEADER.size + _CHECKSUM.size or saved[: len(_MAGIC)] != _MAGIC:
        raise ValueError("state is not a saved filter")
    body, checksum = saved[: -_CHECKSUM.size], saved[-_CHECKSUM.size :]
    if _CHECKSUM.pack(zlib.crc32(body)) != checksum:
        raise ValueError("state is damaged: its checksum does not match")
    _, version, fingerprint, itemsize, reach = _HEADER.unpack_from(body)
    if version != _VERSION:
        raise ValueError(f"state has version {version}, expected {_VERSION}")
    if fingerprint != plan.fingerprint:
        raise ValueError(f"state is of another filter or other parameters than this {plan.name}")
    numbers = plan.windows_start - STEPS
    start = _HEADER.size + 8 * numbers
    if itemsize not in (2, 8) or reach > plan.span or len(body) != start + itemsize * plan.variables * reach:
        raise ValueError("state is damaged: its sizes do not add up")

    if itemsize == _TENTHS.itemsize:
        tenths = np.frombuffer(body, _TENTHS, offset=start)
        readings = np.where(tenths == _MISSING, np.nan, tenths / 10)
    else:
        readings = np.frombuffer(body, "<f8", offset=start)
    state = plan.blank.copy()
    state[STEPS : plan.windows_start] = np.frombuffer(body, "<f8", numbers, _HEADER.size)
    plan.windows(state)[:, plan.span - reach :] = readings.reshape(plan.variables, reach)
    return state


def _to_tenths(state: Floats, start: int, span: int, tenths: NDArray[np.int16]) -> bool:
    """Fill `tenths` with the newest readings, and say whether that lost nothing. For monitors' numbers it does not."""
    variables, reach = tenths.shape
    exact = True
    for a in range(variables):
        readings = state[start + (a + 1) * span - reach :]
        for i in range(reach):
            scaled = np.rint(readings[i] * 10)
            fits = (abs(scaled) < -_MISSING) & (scaled / 10 == readings[i])
            exact &= fits | np.isnan(scaled)
            tenths[a, i] = scaled if fits else _MISSING
    return exact


# Shorter than handing the GIL over and waiting to get it back.
_to_tenths = entry(_to_tenths, release_gil=False)
