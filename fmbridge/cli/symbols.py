"""fmbridge symbols"""

import re
from collections.abc import AsyncIterator
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

import click

from fmbridge.cli.connecting import READ, connected
from fmbridge.cli.tables import print_json, print_table
from fmbridge.text import printable

if TYPE_CHECKING:
    from fmbridge.client import AsyncClient, Symbol

_WILDCARD = re.compile(r"[*?]")
_KEYS = ("name", "address", "size", "type", "kind", "writable")


@click.command()
@click.argument("pattern", required=False)
@connected(level=READ)
async def symbols(client: "AsyncClient", pattern: str | None, as_json: bool) -> None:
    """List the board's symbols and variables.

    PATTERN is a part of a name, or has * and ? in it, as in 'motor.*'. A whole name or path
    also shows what is inside: a structure's members, or an enumeration's constants.
    """
    from fmbridge.client import errors

    found = {each.name: each for each in await client.symbols() if _matches(each.name, pattern)}
    named = None
    if pattern and (wildcard := _WILDCARD.search(pattern)):
        if outer := pattern[: wildcard.start()].rpartition(".")[0]:
            with suppress(errors.BadArgument):
                parts = _inside(client, await client.describe(outer))
                found |= {each.name: each async for each in parts if _matches(each.name, pattern)}
    elif pattern:
        with suppress(*([errors.BadArgument] if found else [])):
            named = await client.describe(pattern)
    if named is not None:
        inside = {each.name: each async for each in _inside(client, named)}
        found = inside | {name: each for name, each in found.items() if name not in inside}
    if not found and pattern:
        raise errors.UnknownSymbol(f"No name matches {pattern!r}.")
    if as_json:
        print_json([{key: getattr(each, key) for key in _KEYS} for each in found.values()])
    elif found:
        print_table(map(_row, found.values()), ("NAME", "TYPE", "ADDRESS", "SIZE", "ACCESS"))
        for constant, value in named.constants.items() if named else ():
            click.echo(printable(f"  {constant} = {value}"))
    else:
        click.echo("The board has no symbol tables. Give the bridge its ELF file.", err=True)
    await _warn_of_elf(client)


def _matches(name: str, pattern: str | None) -> bool:
    if pattern and _WILDCARD.search(pattern):
        return fnmatchcase(name.lower(), pattern.lower().replace("[", "[[]"))
    return (pattern or "").lower() in name.lower()


async def _inside(client: "AsyncClient", symbol: "Symbol") -> AsyncIterator["Symbol"]:
    """Of an array of structures, the first element stands for all."""
    yield symbol
    parts = symbol.members or ([symbol.element] if symbol.element else [])
    for part in parts:
        if part.kind in ("struct", "array"):
            async for each in _inside(client, await client.describe(part.name)):
                yield each
        elif symbol.members:
            yield part


def _row(symbol: "Symbol") -> tuple[object, ...]:
    access = "read-write" if symbol.writable else "read-only"
    return symbol.name, symbol.type, f"{symbol.address:#010x}", symbol.size, access


async def _warn_of_elf(client: "AsyncClient") -> None:
    sources = await client.call("GetSymbolSources")
    warning = sources["elf_error"]
    if (elf := sources["elf"]) and elf["match"] == "no":
        warning = f"{elf['name']} is not the running firmware. {elf['reason']}"
    if warning:
        click.echo(f"Warning: {printable(warning)}", err=True)
