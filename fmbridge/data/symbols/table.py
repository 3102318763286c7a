"""A firmware's variables by name, from whichever source."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

from fmbridge.data.errors import AmbiguousSymbol
from fmbridge.data.types.scalars import DataType
from fmbridge.protocol.spans import Span, Spans
from fmbridge.suggestions import NameIndex

MAX_SYMBOLS = 200_000


class Symbol(NamedTuple):
    name: str
    address: int
    type: DataType
    read_only: bool = False
    #: The file or function that a static variable belongs to.
    scope: str = ""
    #: See `Variable.mismatch`.
    mismatch: str = ""
    #: The parts of it that the board's tables list as read-only.
    protected: Spans = ()
    #: The linker's spelling of the name, which finds it too.
    alias: str = ""

    @property
    def span(self) -> Span:
        return Span(self.address, self.type.size)

    @property
    def full_name(self) -> str:
        return f"{self.scope}::{self.name}" if self.scope else self.name


class AddressIndex:
    """Symbols by address. They may overlap, as a structure and its members do."""

    def __init__(self, symbols: Iterable[Symbol]) -> None:
        self._symbols = sorted((s for s in symbols if s.type.plain), key=lambda s: s.address)
        self._reach = list(accumulate((s.address + s.type.size for s in self._symbols), max))

    def covering(self, span: Span) -> Iterator[Symbol]:
        """Yield the symbols that hold all of `span`, the one that starts nearest first."""
        at = bisect_right(self._symbols, span.address, key=lambda symbol: symbol.address)
        while (at := at - 1) >= 0 and self._reach[at] >= span.end:
            if self._symbols[at].span.covers(span):
                yield self._symbols[at]


class SymbolTable:
    """Never changed once built. A large one takes a while to build, so do that off the loop.

    A static variable answers to `scope::name`, and to its bare name if nothing else has it. A
    bare name that could mean several places is refused, never guessed.
    """

    def __init__(
        self,
        symbols: Iterable[Symbol],
        types: Mapping[str, DataType],
        absent: Mapping[str, str] | None = None,
    ) -> None:
        self.types = types
        #: Why a variable of the source is not among the symbols.
        self.absent = absent or {}
        #: Each symbol once, under the shortest name that finds it.
        self.listed: list[Symbol] = []
        self._by_name: dict[str, Symbol] = {}
        self._ambiguous: dict[str, list[str]] = {}
        namesakes: dict[str, dict[int, Symbol]] = defaultdict(dict)
        for symbol in symbols:
            namesakes[symbol.name].setdefault(symbol.address, symbol)
        for name, by_address in namesakes.items():
            self._add(name, list(by_address.values()))
        self.index = NameIndex(symbol.name for symbol in self.listed)
        self.by_address = AddressIndex(self.listed)
        for symbol in self.listed:
            if symbol.alias and symbol.alias not in self._ambiguous:
                self._by_name.setdefault(symbol.alias, symbol)

    def find(self, name: str) -> Symbol | None:
        symbol = self._by_name.get(name)
        if symbol is None and name in self._ambiguous:
            choices = ", ".join(self._ambiguous[name][:8])
            raise AmbiguousSymbol(f"Several variables are called {name!r}. Use one of: {choices}.")
        return symbol

    def at(self, address: int) -> Symbol | None:
        return next(self.by_address.covering(Span(address, 1)), None)

    def protected_at(self, address: int) -> Spans:
        """Return the read-only parts of the symbols at `address`, for another name of it."""
        around = self.by_address.covering(Span(address, 1))
        return tuple(part for symbol in around for part in symbol.protected)

    def _add(self, name: str, symbols: list[Symbol]) -> None:
        alike: dict[str, int] = defaultdict(int)
        for symbol in symbols:
            alike[symbol.scope] += 1
        for symbol in symbols:
            unique = symbol.full_name
            if alike[symbol.scope] > 1:
                unique += f"@{symbol.address:#x}"
            short = name if len(symbols) == 1 else unique
            listed = symbol if short == symbol.name else symbol._replace(name=short)
            self._by_name[unique] = self._by_name[short] = listed
            self.listed.append(listed)
        if name not in self._by_name:
            self._ambiguous[name] = [symbol.name for symbol in self.listed[-len(symbols) :]]
