"""Values with their units and labels, for people."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from fmbridge.cli.output.tables import shown
from fmbridge.text import printable

if TYPE_CHECKING:
    from fmbridge.client import AsyncClient, Series, Symbol


class Units:
    """Those of some variables. An array's hold for each of its elements."""

    def __init__(self, symbols: Sequence["Symbol"] = ()) -> None:
        self._symbols = {each.name: each for each in symbols}

    @classmethod
    async def of(cls, client: "AsyncClient", names: Sequence[str]) -> "Units":
        from fmbridge.client import Symbol, errors

        with suppress(errors.BadArgument):  # an older bridge has no units, and takes no names
            rows = await client.call("ListVariables", list(names))
            return cls([Symbol.from_json(row) for row in rows if "error" not in row])
        return cls()

    @classmethod
    def stored(cls, series: Sequence["Series"]) -> "Units":
        """Take the units that values had when they were stored, in the order of their use."""
        from fmbridge.client import Symbol

        units: dict[str, dict[str, None]] = {}
        for each in series:
            units.setdefault(each.name, {})[each.unit] = None
        worded = {name: ", then ".join(filter(None, used)) for name, used in units.items()}
        return cls([Symbol(name, 0, 0, "", "", False, unit=unit) for name, unit in worded.items()])

    def title(self, path: str) -> str:
        symbol = self._symbol(path)
        return printable(f"{path} ({symbol.unit})" if symbol and symbol.unit else path)

    def cell(self, path: str, value: Any, *, with_unit: bool = False, as_hex: bool = False) -> str:
        symbol = self._symbol(path)
        if as_hex and isinstance(value, int):
            text = f"{value:#x}"
        elif symbol and symbol.scaled and isinstance(value, float):
            text = shown(float(f"{value:.7g}"))  # further digits come only from the scale
        else:
            text = shown(value)
        if symbol is None or not isinstance(value, int | float):
            return text
        unit, label = symbol.unit if with_unit else "", symbol.label(value)
        return printable(" ".join(filter(None, (text, unit, label and f"({label})"))))

    def _symbol(self, path: str) -> "Symbol | None":
        while path not in self._symbols and path.endswith("]") and "[" in path:
            path = path.rpartition("[")[0]
        return self._symbols.get(path)
