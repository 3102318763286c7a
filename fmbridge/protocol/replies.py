"""The replies that have fields of their own. Decoding raises Malformed."""

import hashlib
from typing import NamedTuple, Self

from fmbridge.protocol.leb128 import Reader, uleb
from fmbridge.protocol.spans import Span

AUTH_NO_PASSWORD = 0
AUTH_SHA1 = 1


def password_key(password: bytes, salt: bytes) -> bytes:
    """Return the key that AUTH2 takes."""
    return hashlib.sha1(salt + hashlib.sha1(password).digest() + salt).digest()


class RecorderLimits(NamedTuple):
    buffer_size: int
    base_period_ns: int  # 0 if the firmware does not say
    header_size: int
    per_variable_size: int

    @classmethod
    def decode(cls, data: bytes) -> Self:
        fields = Reader(data)
        return cls(fields.uleb(), fields.uleb(64), fields.uleb(), fields.uleb())

    def encode(self) -> bytes:
        return b"".join(map(uleb, self))

    def room(self, variables: int) -> int:
        """Return the bytes left for samples. Below 0, the board overwrites its other memory."""
        return self.buffer_size - self.header_size - variables * self.per_variable_size


class RecorderInfo(NamedTuple):
    status: int = 0
    variables: int = 0
    address: int = 0
    point_size: int = 0
    point_count: int = 0
    point_first: int = 0

    @classmethod
    def decode(cls, data: bytes) -> Self:
        f = Reader(data)
        return cls(f.u8(), f.u8(), f.uleb(), f.uleb(), f.uleb(), f.uleb())

    def encode(self) -> bytes:
        return bytes(self[:2]) + b"".join(map(uleb, self[2:]))

    @property
    def buffer(self) -> Span:
        return Span(self.address, self.point_size * self.point_count)
