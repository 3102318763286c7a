"""A typed place in a board's memory. Every name, whatever defined it, resolves to one."""

from dataclasses import dataclass

from fmbridge.data.errors import BadValue, ElfMismatch, NotWritable, ValueOutOfRange
from fmbridge.data.patches import Patch, combine
from fmbridge.data.scalars import DataType, Value
from fmbridge.errors import LimitExceeded
from fmbridge.protocol.board_info import ByteOrder
from fmbridge.protocol.parsing import check_span
from fmbridge.protocol.spans import Span

#: For one value. They bound the time for which decoding holds up other clients.
MAX_NUMBERS = 65536
MAX_BYTES = 8 * MAX_NUMBERS


@dataclass(frozen=True, slots=True)
class Variable:
    name: str
    address: int
    type: DataType
    order: ByteOrder
    read_only: bool = False
    #: Why the address may be wrong: it comes from an ELF file that is not the running firmware.
    doubt: str = ""
    #: False if a pointer was followed to find the address, which is then good for one use.
    fixed: bool = True

    @property
    def span(self) -> Span:
        return Span(self.address, self.type.size)

    @property
    def writable(self) -> bool:
        return not (self.read_only or self.doubt)

    def check_size(self) -> None:
        """Refuse a variable that cannot be transferred as one value."""
        if self.type.numbers > MAX_NUMBERS or self.type.size > MAX_BYTES:
            raise LimitExceeded(
                f"{self.name} holds more than {MAX_NUMBERS} numbers or {MAX_BYTES} bytes. "
                "Name a part of it, or use ReadMemory."
            )
        check_span(self.address, self.type.size)

    def decode(self, data: bytes) -> Value:
        return self.type.decode(data, self.order)

    def encode(self, value: object) -> list[Patch]:
        """Return all that has to be written, or raise before anything is."""
        if self.doubt:
            raise ElfMismatch(f"{self.name} was not written. {self.doubt}")
        if self.read_only:
            raise NotWritable(f"{self.name} is read-only.")
        try:
            return combine(self.type.encode(value, self.address, self.order))
        except (BadValue, ValueOutOfRange) as error:
            raise type(error)(f"{self.name}: {error}") from None
