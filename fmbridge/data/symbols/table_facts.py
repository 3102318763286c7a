"""What has to be read back to prove a name from a board's own tables.

That is where its table lies, its entry, and the text of its name and type; and the same for each
structure and member on its path. A rebuild that moves or retypes it changes one of these.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from time import monotonic

from fmbridge.data.symbols.board_tables import BoardTables, declared_as
from fmbridge.data.symbols.table import Symbol
from fmbridge.errors import Malformed
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.commands import Command, GetStringLength, GetTsaInfo, ReadMemory
from fmbridge.protocol.leb128 import Reader
from fmbridge.protocol.spans import Span
from fmbridge.protocol.tsa import Entry, Table, Walk
from fmbridge.sharing.proofs import Basis, Fact

DIRECTORY, ENTRIES, _LENGTHS, _TEXTS = range(4)
_DENIAL = "its symbols have changed"

#: The members' names and the indexes along a path.
Keys = Sequence[str | int]


class TableFacts:
    """Facts are made when first wanted. `seen` is the counts of breaks and signs at the load."""

    def __init__(
        self, tables: BoardTables, walk: Walk, basis: Basis, info: BoardInfo, seen: tuple[int, int]
    ) -> None:
        self.basis = basis
        self._tables = tables
        self._walk = walk
        self._info = info
        self._seen = seen
        self._loaded_at = monotonic()
        self._made: dict[Command, Fact] = {}
        self._at: dict[int, list[tuple[str, Entry]]] = defaultdict(list)
        for name, entry in tables.entries:
            self._at[entry.address].append((name, entry))

    def of_symbol(self, symbol: Symbol, keys: Keys = ()) -> list[Fact]:
        """Return nothing for a symbol that the board does not list."""
        for name, entry in self._at.get(symbol.address, ()):
            if symbol.name in (name, f"{name}@{symbol.address:#x}"):
                return self.of_entries([entry, *self._along(entry.type, keys)])
        return []

    def of_type(self, name: str, keys: Keys) -> list[Fact]:
        return self.of_entries(self._along(name.encode(errors="replace"), keys))

    def of_entries(self, entries: Iterable[Entry]) -> list[Fact]:
        return list(dict.fromkeys(fact for entry in entries for fact in self._of_entry(entry)))

    def _along(self, type_name: bytes | None, keys: Keys) -> Iterator[Entry]:
        """Yield the entries on the path, and then all that describe what it leads to."""
        declared = self._tables.declared
        for key in (key for key in keys if isinstance(key, str)):
            if not (name := declared_as(type_name, declared)) or key not in declared[name][1]:
                return
            header, parts = declared[name]
            yield from (header, parts[key])
            type_name = parts[key].type
        waiting, seen = [type_name], set()
        while waiting:
            if (name := declared_as(waiting.pop(), declared)) and name not in seen:
                seen.add(name)
                header, parts = declared[name]
                yield from (header, *parts.values())
                waiting += (part.type for part in parts.values())

    def _of_entry(self, entry: Entry) -> Iterator[Fact]:
        if (source := entry.source) is None or self._info.has_fixed_symbols:
            return
        is_there = partial(_is_same_table, self._walk.tables[source.table])
        yield self._fact(GetTsaInfo(source.table), is_there, DIRECTORY)
        yield from self._bytes(source.address, source.content, ENTRIES, source.table)
        for address, text in ((source.name_at, entry.name), (source.type_at, entry.type)):
            if not text:
                continue
            if self._walk.has_joined and self._walk.may_join(Span(address, len(text) + 1)):
                yield from self._bytes(address, text + b"\0", _TEXTS, "names")
            else:  # TSA safety forbids reading the NUL
                yield self._fact(GetStringLength(address), partial(_is, len(text)), _LENGTHS)
                yield from self._bytes(address, text, _TEXTS, None)

    def _bytes(self, address: int, content: bytes, stage: int, group: object) -> Iterator[Fact]:
        for start, size in Span(address, len(content)).pieces(self._info.mtu):
            part = content[start - address :][:size]
            yield self._fact(ReadMemory(start, size), part, stage, group)

    def _fact(
        self, request: Command, expected: bytes | partial[bool], stage: int, group: object = None
    ) -> Fact:
        if request not in self._made:
            fact = self._made[request] = Fact(self.basis, _DENIAL, request, expected, stage, group)
            fact.note_seen(*self._seen, self._loaded_at)
        return self._made[request]


def _is_same_table(known: Table, data: bytes) -> bool:
    """Firmware can add to a table while it runs."""
    try:
        table = Table.decode(data)
    except Malformed:
        return False
    return table._replace(size=min(table.size, known.size)) == known


def _is(length: int, data: bytes) -> bool:
    try:
        return Reader(data).uleb() == length
    except Malformed:
        return False
