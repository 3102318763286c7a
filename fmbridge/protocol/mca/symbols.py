"""The symbol table that an instrument appears to have."""

from collections.abc import Iterator, Sequence

from fmbridge.protocol.leb128 import uleb
from fmbridge.protocol.legacy.tsa import V3_ENTRY_SIZE, V3_FLAGS, Entry, Kind
from fmbridge.protocol.mca.blocks import Block, Element
from fmbridge.protocol.spans import Span

TABLE_ADDRESS = 0x00010000
_TYPES = {
    Element.U16: b"\xe1",
    Element.I16: b"\xf1",
    Element.U32: b"\xe2",
    Element.I32: b"\xf2",
    Element.F32: b"\xfa",
}


class SymbolTable:
    """One table of version 3, followed by its strings."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        symbols = [(block, *symbol) for block in blocks for symbol in _symbols(block)]
        self._table_size = V3_ENTRY_SIZE * len(symbols)
        strings = bytearray()
        pointers: dict[bytes, int] = {}

        def pointer(text: bytes) -> int:
            if text not in pointers:
                pointers[text] = TABLE_ADDRESS + self._table_size + len(strings)
                strings.extend(text + b"\0")
            return pointers[text]

        table = b""
        for block, name, element, span in symbols:
            info = span.size << 2 | (Kind.WRITABLE if block.writable else Kind.READ_ONLY)
            entry = Entry(pointer(name.encode()), pointer(_TYPES[element]), span.address, info)
            table += entry.encode("little")
        self._image = table + strings
        self.span = Span(TABLE_ADDRESS, len(self._image))

    def info(self, table: int) -> bytes:
        """Return the data of a reply to GETTSAINFO."""
        size, address = (0, 0) if table else (self._table_size, TABLE_ADDRESS)
        return bytes([V3_FLAGS]) + uleb(size) + uleb(address)

    def read(self, span: Span) -> bytes:
        return self._image[span.address - TABLE_ADDRESS : span.end - TABLE_ADDRESS]

    def string_length(self, address: int) -> int:
        offset = address - TABLE_ADDRESS
        return self._image.index(0, offset) - offset


def _symbols(block: Block) -> Iterator[tuple[str, Element, Span]]:
    yield block.name, block.element, block.span
    for field in block.fields:
        element = Element.U32 if field.width else block.element
        yield f"{block.name}_{field.name}", element, block.place(field)
    if block.name.endswith("_histogram"):  # the bins alone, under one name in every family
        bins = block.field("histogram")
        yield "spectrum", block.element, block.span if bins is None else block.place(bins)
