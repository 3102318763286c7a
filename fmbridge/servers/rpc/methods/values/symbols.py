"""Symbols, from the board's own tables and from ELF files."""

import asyncio
from functools import partial
from itertools import islice
from typing import Annotated, Any
from weakref import WeakKeyDictionary

from fmbridge.data.errors import BadElf, BadPath
from fmbridge.data.symbols.table import SymbolTable
from fmbridge.data.types.c_names import c_name
from fmbridge.data.types.composites import Structure
from fmbridge.data.variables import members, paths
from fmbridge.data.variables.namespaces import ScriptSymbol
from fmbridge.data.variables.resolver import named_type, script_type
from fmbridge.data.variables.variable import Variable
from fmbridge.errors import BadArgument
from fmbridge.servers import files
from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.params import Address, Count, Name, Text, nth
from fmbridge.servers.rpc.rows import detailed_row, row
from fmbridge.servers.rpc.table import Named, Needs, Result, method
from fmbridge.strict_json import Encoded, encode_list

_MOST_FOUND = 1000
_TypeName = Annotated[Text, Named("type")]
_listings: WeakKeyDictionary[SymbolTable, Encoded] = WeakKeyDictionary()


@method("ListSymbols", needs=Needs.READ, may_be_late=True)
async def list_symbols(client: Client) -> Encoded:
    """List all top-level symbols as `{name, address, size, type, kind, writable}`.

    `kind` is integer, float, fraction, enum, pointer, bits, array, struct or string; or unknown,
    for a member that has no value.
    """
    symbols = await client.variables.symbols()
    table = symbols.table
    if not table.listed and (fault := symbols.elf_error or symbols.tables_error):
        raise fault.with_traceback(None)
    if table not in _listings:
        _listings[table] = await asyncio.to_thread(_listing, table)
    return _listings[table]


@method("DescribeSymbol", needs=Needs.READ, may_be_late=True)
async def describe_symbol(client: Client, name: Name) -> dict[str, Any]:
    """Describe a variable or a symbol path as ListSymbols does, and one level of its type.

    A structure has `members`, an array `count` and `element`, an enumeration `constants`.
    A `note` says why there is no value, or that a pointer was followed and no bound is checked.
    """
    return detailed_row(await client.variables.describe(name))


@method("FindMembers", needs=Needs.READ, may_be_late=True)
async def find_members(client: Client, text: Name) -> list[dict[str, Any]]:
    """List up to 1,000 members that have `text` in their own name, as ListSymbols does.

    Letter case is ignored. Of an array of structures, the first element stands for all.
    """
    found = members.find_members((await client.variables.symbols()).table, text)
    return await asyncio.to_thread(lambda: list(map(row, islice(found, _MOST_FOUND))))


@method("GetSymbolSources", needs=Needs.READ, may_be_late=True)
async def get_symbol_sources(client: Client) -> dict[str, Any]:
    """Say where the symbols come from: `{tables, elf, elf_error}`.

    `tables` counts the board's own. `elf` is null or `{name, count, match, reason}`, where `match`
    says whether the file is the running firmware: "yes", "no" or "unknown". `reason` says what
    that rests on: the build id, samples of the code, or the whole image.
    """
    symbols = await client.variables.symbols()
    elf = symbols.elf and {"name": symbols.elf.name, "count": len(symbols.elf.symbols)}
    return {
        "tables": len(symbols.tables.symbols),
        "elf": elf and elf | symbols.verdict._asdict(),
        "elf_error": symbols.elf_error and str(symbols.elf_error),
    }


@method("EnableSymbolProgress", needs=Needs.READ)
async def enable_symbol_progress(client: Client) -> None:
    """From now on, send `OnSymbolProgress(fraction)` while a call waits and the symbols load.

    It comes four times a second, and goes from 0 to 1 as the board's own tables are read.
    """
    client.outbox.require()
    client.symbol_progress.enable()


@method("ReadTSA", needs=Needs.READ, may_be_late=True)
async def read_tsa(client: Client) -> dict[str, int]:
    """Load the board's own symbols, or check all of them against the board. Return `{count}`."""
    variables = client.variables
    tables = await variables.afresh(
        lambda: variables.catalog.tables(client.session, look_again=True)
    )
    return {"count": len(tables.symbols)}


@method("ReadELF", needs=Needs.READ)
async def read_elf(client: Client, file: Annotated[Text, Named("elfFile")] = "") -> dict[str, Any]:
    """Load an ELF file if it is new or has changed, and return `{count, match, reason}`.

    By default this is the configured file, or the uploaded one that matches. Another must lie in a
    configured folder, and is then shared as a definition is. With `match` "no", reads and writes
    by its names are refused.
    """
    variables = client.variables
    path = variables.catalog.elf
    if file and file != str(path):
        path = await asyncio.to_thread(files.locate, client.hub.folders, file, "r")
    if path is None and not variables.catalog.has_elf:
        raise BadElf("This board has no ELF file. Upload one, or set `elf` in the settings.")
    symbols = await variables.afresh(partial(variables.catalog.read_file, client.session, path))
    if symbols.elf is None:
        raise BadElf(str(symbols.elf_error))
    variables.names.use_elf(path)
    return {"count": len(symbols.elf.symbols)} | symbols.verdict._asdict()


@method("EnumSymbols", needs=Needs.READ, may_be_late=True)
async def enum_symbols(client: Client, index: Count) -> str:
    """Return a symbol's name. Past the end, this fails."""
    variables = client.variables
    listed = (await variables.symbols()).table.listed
    if index < len(listed):
        return listed[index].name
    return nth(
        [symbol.name for symbol in listed] + variables.names.symbol_names(), index, "symbols"
    )


@method("GetSymbolInfo", needs=Needs.READ, may_be_late=True)
async def get_symbol_info(client: Client, name: Name) -> Result:
    """Return `{name, addr, size, type}` of a symbol path. `xtra` has the same.

    In the desktop dialect, `xtra.type` is the C name of the type or of an array's element, such as
    "short unsigned int".
    """
    found = await client.variables.place(name, patient=True)
    found.check_read()  # or its address would be used as a number
    info = {"name": name, "addr": found.address, "size": found.type.size, "type": found.type.name}
    if not client.desktop:
        return Result(info, info)
    symbols = client.variables.catalog.at_hand(client.variables.names.elf)
    return Result(info, info | {"type": c_name(found.type, symbols.table.types if symbols else {})})


@method("DefineSymbol", needs=Needs.READ)
async def define_symbol(
    client: Client, name: Name, address: Address, type_name: _TypeName = "", size: Count = 0
) -> None:
    """Name an address, with one of the firmware's types (`T`) or a pointer to one (`T*`).

    With `T*`, the address is the pointer's value: `name->member` is at that address plus the
    member's offset. It is shared as a defined variable is, and lasts until the firmware changes.
    """
    variables = client.variables
    place = await variables.place(address, patient=True)
    firmware = client.session.firmware.layout
    symbol = ScriptSymbol(
        name, place.address, type_name, size, firmware, place.read_only, place.mismatch, place.proof
    )
    place.retyped(script_type(symbol, await variables.symbols())).check_size()
    variables.names.define_symbol(symbol)


@method("DeleteAllScriptSymbols", needs=Needs.READ)
async def delete_all_script_symbols(client: Client) -> None:
    """Forget what DefineSymbol has defined. Other connected clients keep their own."""
    client.variables.names.delete_symbols()


@method("GetStructMemberInfo", needs=Needs.READ, may_be_late=True)
async def get_struct_member_info(client: Client, type_name: _TypeName, member: Name) -> Result:
    """Return `{offset, size}` of a member of a structure type. `xtra` has the same."""
    structure = named_type(type_name, await client.variables.symbols())
    if not isinstance(structure, Structure):
        raise BadPath(f"{type_name} is not a structure.")
    found = Variable(type_name, 0, structure, "little")
    for step in paths.parse_steps(f".{member}"):
        found = paths.take(found, step)
    info = {"offset": found.address, "size": found.type.size}
    return Result(info, info)


@method("GetAddressInfo", needs=Needs.READ, may_be_late=True)
async def get_address_info(client: Client, addr: Address, size: Count = 0) -> Result:
    """Return `{symbolName, isExactMatch}` of the symbol at an address. `xtra` has the same."""
    variables = client.variables
    address = (await variables.place(addr)).address
    symbol = (await variables.symbols()).table.at(address)
    if symbol is None:
        raise BadArgument(f"No symbol lies at {address:#x}.")
    is_exact = symbol.address == address and size in (0, symbol.type.size)
    info = {"symbolName": symbol.name, "isExactMatch": is_exact}
    return Result(info, info)


def _listing(table: SymbolTable) -> Encoded:
    return encode_list(row(Variable.of(symbol, "little")) for symbol in table.listed)
