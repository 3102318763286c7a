"""A typed place in a board's memory. Every name, whatever defined it, resolves to one."""

from dataclasses import dataclass, replace

from fmbridge.data.errors import BadPath, BadValue, ElfMismatch, NotWritable, ValueOutOfRange
from fmbridge.data.symbols.table import Symbol
from fmbridge.data.types.irregular import unwrapped
from fmbridge.data.types.patches import Patch, combine
from fmbridge.data.types.scalars import BitField, DataType, Integer, Value
from fmbridge.errors import LimitExceeded
from fmbridge.protocol.board_info import ByteOrder
from fmbridge.protocol.parsing import check_span
from fmbridge.protocol.spans import Span, Spans
from fmbridge.sharing.proofs import Proof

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
    mismatch: str = ""
    #: False if a pointer was followed to find the address, which is then good for one use.
    fixed: bool = True
    #: Where the symbol that this is part of ends. No write may pass it.
    end: int | None = None
    #: Set for a dataset's field: memory is read and written in whole units of this size.
    boundary: int | None = None
    #: See `Symbol.protected`.
    protected: Spans = ()
    #: What shows that the name still means this. None for a plain address.
    proof: Proof | None = None

    @classmethod
    def of(cls, symbol: Symbol, order: ByteOrder) -> "Variable":
        data_type, order = unwrapped(symbol.type, order)
        return cls(
            symbol.name,
            symbol.address,
            data_type,
            order,
            symbol.read_only,
            symbol.mismatch,
            end=symbol.span.end if data_type.size else None,
            protected=symbol.protected,
        )

    @property
    def span(self) -> Span:
        """What has to be read."""
        if self.boundary is None:
            return Span(self.address, self.type.size)
        start, end = self.address - self.address % self.boundary, self.address + self.type.size
        return Span(start, end + -end % self.boundary - start)

    @property
    def writable(self) -> bool:
        return not (self.read_only or self.mismatch)

    def retyped(self, data_type: DataType) -> "Variable":
        """Return the same place as another type. A bit field never grows into its neighbours."""
        self.check_plain()
        if not isinstance(self.type, BitField):
            return replace(self, type=data_type)
        if isinstance(data_type, Integer):
            return self
        raise BadPath(f"{self.name} is a bit field, and cannot be taken as {data_type.name}.")

    def check_plain(self) -> None:
        """Refuse to take the address of a variable whose value does not lie there."""
        if not self.type.plain:
            raise BadPath(
                f"{self.name} has no address of its own: the optimiser has changed how it is "
                "stored. Use it with its own type, or declare it volatile."
            )

    def check_size(self) -> None:
        """Refuse a variable that cannot be transferred as one value."""
        if self.type.refusal:
            raise BadPath(f"{self.name} cannot be used: {self.type.refusal}")
        if self.type.numbers > MAX_NUMBERS or self.type.size > MAX_BYTES:
            raise LimitExceeded(
                f"{self.name} holds more than {MAX_NUMBERS} numbers or {MAX_BYTES} bytes. "
                "Name a part of it, or use ReadMemory."
            )
        check_span(self.address, self.type.size)

    def decode(self, data: bytes) -> Value:
        """Take the bytes of `span`."""
        if self.boundary is not None:
            data = data[self.address % self.boundary :][: self.type.size]
        return self.type.decode(data, self.order)

    def decode_run(self, data: bytes) -> list[Value]:
        """Decode several readings of `span` that lie back to back."""
        if (size := self.span.size) != self.type.size:
            return [self.decode(data[at : at + size]) for at in range(0, len(data), size)]
        return self.type.decode_run(data, self.order)

    def encode(self, value: object) -> list[Patch]:
        """Return all that has to be written, or raise before anything is."""
        self.check_write(self.address)
        try:
            patches = combine(self.type.encode(value, self.address, self.order))
        except (BadValue, ValueOutOfRange) as error:
            raise type(error)(f"{self.name}: {error}") from None
        for patch in patches:
            self.check_write(patch.span.end, patch.address)
        return patches

    def check_read(self) -> None:
        if self.mismatch:
            raise ElfMismatch(
                f"{self.name} was not read. {self.mismatch} To use the file as it is, set "
                "`elf_check = false` for this board."
            )

    def check_write(self, end: int, start: int | None = None) -> None:
        """Raise unless this name may write from `start`, by default its address, to `end`."""
        if self.mismatch:
            raise ElfMismatch(f"{self.name} was not written. {self.mismatch}")
        if self.read_only:
            raise NotWritable(f"{self.name} is read-only.")
        start = self.address if start is None else start
        for part in self.protected:
            if start < end and part.overlaps(Span(start, end - start)):
                raise NotWritable(f"{self.name} has a read-only part, {part}. Leave that out.")
        if self.end is not None and end > self.end:
            message = f"{self.name}: the write would run {end - self.end} bytes past the symbol."
            raise ValueOutOfRange(message)
