"""An MCA's block as JSON values, through the one value codec."""

from collections.abc import Iterable, Mapping, Sequence

from fmbridge.data.errors import BadValue, UnknownSymbol
from fmbridge.data.types.numbers import shown
from fmbridge.data.types.scalars import Float, Integer, Scalar, Value
from fmbridge.errors import BadArgument
from fmbridge.protocol.commands import WriteMemory
from fmbridge.protocol.mca.blocks import ALIAS_SIZE, Block, Element, Field
from fmbridge.suggestions import did_you_mean


class BlockValues:
    def __init__(self, block: Block) -> None:
        self.block = block
        size, signed = block.element.size, block.element in (Element.I16, Element.I32)
        self._type = Float(size) if block.element is Element.F32 else Integer(size, signed)

    def find(self, names: Iterable[str]) -> list[Field]:
        fields = []
        for name in dict.fromkeys(names):
            if (field := self.block.field(name)) is None:
                hint = did_you_mean(name, [field.name for field in self.block.fields])
                message = f"{self.block.name} has no field or index {shown(name)}.{hint}"
                raise UnknownSymbol(message)
            fields.append(field)
        return fields

    def registers(self, content: bytes) -> list[Value]:
        return self._type.decode_run(content, "little")

    def fields(self, content: bytes, fields: Iterable[Field]) -> dict[str, Value]:
        registers, elements = self.registers(content), self.block.element.unpack(content)
        values: dict[str, Value] = {}
        for field in fields:
            if field.width:
                values[field.name] = field.extract(elements[field.index])
            elif field.length > 1:
                values[field.name] = registers[field.index : field.index + field.length]
            else:
                values[field.name] = registers[field.index]
        return values

    def content(self, registers: Sequence[object]) -> bytes:
        return _encode(self.block.name, self._type, self.block.count, registers)

    def writes(self, values: Mapping[str, object]) -> tuple[WriteMemory, ...]:
        """Bit fields come last, so that they are not lost to a value for their whole element."""
        writes: list[WriteMemory] = []
        names: dict[tuple[int, int | None], str] = {}
        for field in sorted(self.find(values), key=lambda field: field.width > 0):
            for index in range(field.index, field.index + field.length):
                other = names.setdefault((index, field.shift if field.width else None), field.name)
                if other != field.name:
                    raise BadArgument(f"{other!r} and {field.name!r} overlap. Write only one.")
            kind = Integer(ALIAS_SIZE, False, bits=field.width) if field.width else self._type
            value = values[field.name] if field.length > 1 else [values[field.name]]
            data = _encode(f"{self.block.name}.{field.name}", kind, field.length, value)
            writes.append(WriteMemory(self.block.place(field).address, data))
        return tuple(writes)


def _encode(name: str, kind: Scalar, count: int, values: object) -> bytes:
    if not isinstance(values, list) or len(values) != count:
        raise BadValue(f"{name} takes a list of exactly {count} numbers.")
    try:
        return b"".join(patch.data for patch in kind.encode_run(values, 0, "little"))
    except BadArgument as error:
        raise type(error)(f"{name}: {error}") from None
