"""The bytes, or only the bits, that a write changes."""

from collections.abc import Iterable
from typing import NamedTuple

from fmbridge.data.errors import BadValue
from fmbridge.protocol.spans import Span


class Patch(NamedTuple):
    """With a mask, only its set bits are written."""

    address: int
    data: bytes
    mask: bytes | None = None

    @property
    def span(self) -> Span:
        return Span(self.address, len(self.data))


def combine(patches: Iterable[Patch]) -> list[Patch]:
    """Join patches that touch, in address order. Gaps, such as padding, stay unwritten.

    Raises BadValue if two of them disagree about a bit, as members of a union can.
    """
    runs: list[tuple[int, bytearray, bytearray]] = []
    for patch in sorted(patches, key=lambda patch: patch.address):
        if not runs or patch.address > runs[-1][0] + len(runs[-1][1]):
            runs.append((patch.address, bytearray(), bytearray()))
        start, data, mask = runs[-1]
        new_mask = patch.mask or b"\xff" * len(patch.data)
        offset = patch.address - start
        overlap = min(len(data) - offset, len(patch.data))
        for index in range(overlap):
            at, byte, bits = offset + index, patch.data[index], new_mask[index]
            if (data[at] ^ byte) & mask[at] & bits:
                raise BadValue("Two members overlap and their values disagree. Write only one.")
            data[at] = data[at] & ~bits | byte & bits
            mask[at] |= bits
        data += patch.data[overlap:]
        mask += new_mask[overlap:]
    return [
        Patch(start, bytes(data), None if mask.count(0xFF) == len(mask) else bytes(mask))
        for start, data, mask in runs
        if data
    ]
