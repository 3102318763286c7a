"""Finding members by a part of their name, in all of a firmware's structures."""

from collections.abc import Iterator

from fmbridge.data.symbols.table import SymbolTable
from fmbridge.data.types.composites import Array, Structure
from fmbridge.data.types.irregular import unwrapped
from fmbridge.data.types.scalars import DataType
from fmbridge.data.variables import paths
from fmbridge.data.variables.variable import Variable


def find_members(table: SymbolTable, text: str) -> Iterator[Variable]:
    """Letter case is ignored. Of an array, the first element stands for all. This blocks."""
    search = _Search(text.lower())
    for symbol in table.listed:
        if search.has_match(symbol.type):
            yield from search.inside(Variable.of(symbol, "little"))


class _Search:
    def __init__(self, text: str) -> None:
        self._text = text
        #: By type, since many variables share each.
        self._has_match: dict[DataType, bool] = {}

    def has_match(self, data_type: DataType) -> bool:
        data_type, _ = unwrapped(data_type, "little")
        if isinstance(data_type, Array):
            return data_type.count > 0 and self.has_match(data_type.element)
        if not isinstance(data_type, Structure):
            return False
        if data_type not in self._has_match:
            self._has_match[data_type] = any(
                self._text in name.lower() or self.has_match(member.type)
                for name, member in data_type.members.items()
            )
        return self._has_match[data_type]

    def inside(self, variable: Variable) -> Iterator[Variable]:
        outer = variable.type
        if isinstance(outer, Array):
            yield from self.inside(paths.part(variable, "[0]", outer.part(0)))
        elif isinstance(outer, Structure):
            for name, member in outer.members.items():
                if self._text in name.lower():
                    yield paths.part(variable, f".{name}", member)
                if self.has_match(member.type):
                    yield from self.inside(paths.part(variable, f".{name}", member))
