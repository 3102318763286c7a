"""A request as a driver sees it: in a buffer that still holds earlier traffic."""

from fmbridge.simulator.memory import Crash


class Refusal(Exception):
    """The request ends here, with an error status."""

    def __init__(self, status: int) -> None:
        self.status = status


class Request:
    """Takes fields off the buffer and, like a real driver, does not stop at the payload's end."""

    __slots__ = ("_buffer", "position", "size")

    def __init__(self, buffer: bytearray, size: int) -> None:
        self._buffer = buffer
        self.size = size
        self.position = 0

    @property
    def remaining(self) -> int:
        return self.size - self.position

    def take(self, size: int) -> bytes:
        start = self.position
        self.position += size
        if self.position > len(self._buffer):
            raise Crash("a field runs past the end of the communication buffer")
        return bytes(self._buffer[start : self.position])

    def rest(self) -> bytes:
        return self.take(max(0, self.remaining))

    def u8(self) -> int:
        return self.take(1)[0]

    def strz(self) -> bytes:
        end = self._buffer.find(0, self.position)
        return self.take((len(self._buffer) if end < 0 else end) + 1 - self.position)[:-1]

    def uleb(self, bits: int = 32) -> int:
        value = shift = 0
        for position in range(self.position, len(self._buffer)):
            byte = self._buffer[position]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                self.position = position + 1
                return value & (1 << bits) - 1
            shift += 7
        raise Crash("a number runs past the end of the communication buffer")

    def sleb(self, bits: int = 32) -> int:
        start = self.position
        value = self.uleb(bits)
        bits = min(bits, 7 * (self.position - start))
        return value - (value >> bits - 1 << bits)
