"""From a name to a variable."""

from dataclasses import replace

from fmbridge.data.errors import BadPath, UnknownSymbol
from fmbridge.data.symbols.catalog import Catalog, Symbols
from fmbridge.data.symbols.table import Symbol
from fmbridge.data.types.composites import Untyped, filling
from fmbridge.data.types.numbers import shown
from fmbridge.data.types.scalars import DataType, Pointer
from fmbridge.data.variables import paths, pointers
from fmbridge.data.variables.namespaces import Namespace, Reference, ScriptSymbol
from fmbridge.data.variables.variable import Variable
from fmbridge.protocol.codes import Level
from fmbridge.sharing.session import Session
from fmbridge.suggestions import Deferred, did_you_mean

_NO_TYPE = Untyped(0)
_POINTER_SIZE = 4
#: Defined names have no standing index, so only this many are searched for a suggestion.
_MOST_SUGGESTED = 1000


class Resolver:
    """Resolves for one client, whose session loads the symbols and follows pointers."""

    def __init__(self, catalog: Catalog, session: Session, names: Namespace) -> None:
        self._names = names
        self._catalog = catalog
        self._session = session

    async def resolve(self, reference: Reference) -> Variable:
        recipe = reference.recipe
        if recipe is None:
            try:
                return await self._follow(reference.name, reference)
            except (UnknownSymbol, BadPath):
                if reference.fallback is None:
                    raise
            return await self.resolve(Reference(reference.name, reference.fallback))
        self._check_firmware(recipe.name, reference.firmware)
        variable = recipe.at(await self.place(recipe.addr, reference))
        for step in paths.parse_steps(reference.name.removeprefix(recipe.name)):
            variable = paths.take(variable, step)
        return variable

    async def place(self, addr: int | str, reference: Reference) -> Variable:
        """Resolve an address, which has no type, or a symbol path."""
        address = paths.as_address(addr)
        if address is None:
            return await self._follow(str(addr), reference)
        order = self._session.require(Level.READ).byte_order
        return Variable(f"{address:#x}", address, _NO_TYPE, order)

    async def _follow(self, path: str, reference: Reference) -> Variable:
        symbols = await self._catalog.symbols(self._session, reference.elf)
        symbol, rest = self._root(path, symbols, reference.symbol)
        variable = Variable.of(symbol, self._session.require(Level.READ).byte_order)
        variable = await pointers.walk(variable, rest, symbols.table, self._session.read)
        return replace(variable, name=path)

    def _root(self, path: str, symbols: Symbols, own: ScriptSymbol | None) -> tuple[Symbol, str]:
        for root, rest in paths.splits(path):
            if own is not None and own.name == root and not own.is_pooled:
                break
            if (symbol := symbols.table.find(root)) is not None:
                return symbol, rest
        if own is None:
            raise UnknownSymbol(Deferred(lambda: _unknown(root, symbols, self._names)))
        self._check_firmware(own.name, own.firmware)
        symbol = Symbol(own.name, own.address, script_type(own, symbols), own.read_only)
        return symbol._replace(mismatch=own.mismatch), dict(paths.splits(path))[own.name]

    def _check_firmware(self, name: str, firmware: int | None) -> None:
        if firmware not in (None, self._session.firmware.generation):
            message = (
                f"{shown(name)} was defined by its address in other firmware. Define it again."
            )
            raise UnknownSymbol(message)


def named_type(name: str, symbols: Symbols) -> DataType:
    types = symbols.table.types
    name = name.strip().removeprefix("struct ").removeprefix("union ")
    if name not in types:
        names = (known for known in types if not known.startswith("#"))
        raise UnknownSymbol(f"There is no type {shown(name)}.{did_you_mean(name, names)}")
    if refusal := types[name].refusal:
        raise UnknownSymbol(f"The type {shown(name)} cannot be used: {refusal}")
    return types[name]


def script_type(symbol: ScriptSymbol, symbols: Symbols) -> DataType:
    name = symbol.type.strip().removeprefix("struct ")
    if name.endswith("*"):
        size = symbol.size if symbol.size in (2, 4, 8) else _POINTER_SIZE
        return Pointer(name, size, name[:-1].strip())
    if not name:
        return Untyped(symbol.size or 0)
    element = named_type(name, symbols)
    return filling(element, symbol.size or element.size)


def _unknown(name: str, symbols: Symbols, names: Namespace) -> str:
    if reason := symbols.table.absent.get(name):
        return f"{shown(name)} cannot be used: {reason}"
    defined = names.variable_names()[:_MOST_SUGGESTED]
    message = f"There is no variable or symbol {shown(name)}."
    message += did_you_mean(name, symbols.table.index.near(name) + defined)
    if fault := symbols.elf_error or symbols.tables_error:
        message += f" {fault}"
    elif not symbols.table.listed:
        message += " The board has no symbol tables: set `elf` in the bridge's settings."
    return message
