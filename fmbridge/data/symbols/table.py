"""A firmware's variables by name, from whichever source."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fmbridge.data.errors import AmbiguousSymbol
from fmbridge.data.types.scalars import DataType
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

    @property
    def full_name(self) -> str:
        return f"{self.scope}::{self.name}" if self.scope else self.name


class SymbolTable:
    """Never changed once built. A large one takes a while to build, so do that off the loop.

    A static variable answers to `scope::name`, and to its bare name if nothing else has it. A
    bare name that could mean several places is refused, never guessed.
    """

    def __init__(self, symbols: Iterable[Symbol], types: Mapping[str, DataType]) -> None:
        self.types = types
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
        self._by_address = sorted(self.listed, key=lambda symbol: symbol.address)

    def find(self, name: str) -> Symbol | None:
        symbol = self._by_name.get(name)
        if symbol is None and name in self._ambiguous:
            choices = ", ".join(self._ambiguous[name][:8])
            raise AmbiguousSymbol(f"Several variables are called {name!r}. Use one of: {choices}.")
        return symbol

    def at(self, address: int) -> Symbol | None:
        """Return the symbol that starts nearest below `address`, if it reaches that far."""
        after = bisect_right(self._by_address, address, key=lambda symbol: symbol.address)
        symbol = self._by_address[after - 1] if after else None
        return symbol if symbol and address < symbol.address + symbol.type.size else None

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
