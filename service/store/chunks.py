"""Packed history, without loss.

A chunk is the MessagePack array [version, rows, variables, scales, firsts, planes, body]. Its columns are time, each
variable's raw values, and each one's estimates. A column times its scale is whole numbers; with scale 0 they are the
bits of the floats. The body is zlib of one bit a cell for missing, then the zigzagged differences from the row before
(or from `firsts`), split into `planes` bytes with the lowest bytes of all first.
"""

import zlib
from typing import NamedTuple

import msgpack
import numpy as np

from service.wire.series import Series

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


class Packed(NamedTuple):
    """A chunk with only its header read."""

    rows: int
    variables: list[str]
    scales: list[int]
    firsts: list[int]
    planes: int
    body: bytes

    @classmethod
    def of(cls, chunk: bytes) -> "Packed":
        version, *fields = msgpack.unpackb(chunk)
        if version != _VERSION:
            raise ValueError(f"expected a chunk of version {_VERSION}, not {version}")
        return cls(*fields)

    def unpack(self) -> Series:
        shape, size = (len(self.scales), self.rows), len(self.scales) * self.rows
        start = (size + 7) // 8
        body = np.frombuffer(zlib.decompress(self.body, bufsize=start + self.planes * size + 1), np.uint8)

        width = next(width for width in (2, 4, 8) if width >= self.planes)
        zigzag = np.zeros(size, f"<u{width}")
        for plane in range(self.planes):
            zigzag.view(np.uint8)[plane::width] = body[start + plane * size : start + (plane + 1) * size]
        numbers = ((zigzag >> 1) ^ -(zigzag & 1)).view(f"i{width}").reshape(shape).astype(np.int64)
        numbers[:, 0] = self.firsts
        numbers.cumsum(axis=1, out=numbers)

        cells = numbers.astype(np.float64)
        for column, scale in enumerate(self.scales):
            if scale == 0:
                cells[column] = numbers[column].view(np.float64)
            elif scale > 1:
                cells[column] /= scale
        if body[:start].any():
            cells[np.unpackbits(body[:start], count=size).view(bool).reshape(shape)] = np.nan
        halves = cells[1:].reshape(2, len(self.variables), self.rows)
        raw, filtered = (dict(zip(self.variables, half, strict=True)) for half in halves)
        return Series(numbers[0], raw, filtered)


def unpack(chunk: bytes) -> Series:
    return Packed.of(chunk).unpack()
