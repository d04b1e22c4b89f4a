"""Packed history, without loss.

A chunk is the MessagePack array [version, rows, variables, scales, firsts, planes, body]. Its columns are time, each
variable's raw values, and each one's estimates. A column times its scale is whole numbers; with scale 0 they are the
bits of the floats. The body is zlib of one bit a cell for missing, then the zigzagged differences from the row before
(or from `firsts`), split into `planes` bytes with the lowest bytes of all first.
"""

import zlib

import msgpack
import numpy as np

from service.series import Series

_VERSION = 1
_SCALES = (1000, 10, 1)
_EXACT = 2.0**50


def pack(series: Series) -> bytes:
    cells = np.array([series.time, *series.raw.values(), *series.filtered.values()], np.float64)
    missing = np.isnan(cells)
    # A missing cell repeats the one before, which costs least.
    source = np.maximum.accumulate(np.where(missing, 0, np.arange(cells.shape[1])), axis=1)
    cells = np.nan_to_num(np.take_along_axis(cells, source, axis=1))

    numbers, scales = cells.view(np.int64).copy(), np.zeros(len(cells), np.int64)
    for scale in _SCALES:
        scaled = np.round(np.clip(cells, -_EXACT, _EXACT) * scale)
        exact = ((scaled / scale == cells) & (np.abs(scaled) < _EXACT)).all(axis=1)
        numbers[exact], scales[exact] = scaled[exact], scale

    steps = np.diff(numbers, axis=1, prepend=numbers[:, :1])
    zigzag = ((steps << 1) ^ (steps >> 63)).astype("<u8")
    planes = (int(zigzag.max()).bit_length() + 7) // 8
    body = np.packbits(missing).tobytes() + zigzag.view(np.uint8).reshape(-1, 8).T[:planes].tobytes()
    header = [_VERSION, cells.shape[1], list(series.raw), scales.tolist(), numbers[:, 0].tolist(), planes]
    chunk: bytes = msgpack.packb([*header, zlib.compress(body, 4)])
    return chunk


def unpack(chunk: bytes) -> Series:
    version, *fields = msgpack.unpackb(chunk)
    if version != _VERSION:
        raise ValueError(f"expected a chunk of version {_VERSION}, not {version}")
    rows, variables, scales, firsts, planes, compressed = fields
    shape, size = (len(scales), rows), len(scales) * rows
    body = np.frombuffer(zlib.decompress(compressed), np.uint8)
    start = (size + 7) // 8

    zigzag = np.zeros(size, "<u8")
    for plane in range(planes):
        zigzag.view(np.uint8)[plane::8] = body[start + plane * size : start + (plane + 1) * size]
    steps = ((zigzag >> 1) ^ -(zigzag & 1)).view(np.int64).reshape(shape)
    steps[:, 0] = firsts
    numbers = steps.cumsum(axis=1)

    divisors = np.array(scales)
    cells = numbers / np.maximum(divisors, 1)[:, None]
    cells[divisors == 0] = numbers[divisors == 0].view(np.float64)
    cells[np.unpackbits(body[:start], count=size).view(bool).reshape(shape)] = np.nan
    raw, filtered = cells[1 : 1 + len(variables)], cells[1 + len(variables) :]
    return Series(numbers[0], dict(zip(variables, raw, strict=True)), dict(zip(variables, filtered, strict=True)))
