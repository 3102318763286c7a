"""Telling when an ELF file and a board's firmware do not belong together."""

import asyncio
from typing import Literal, NamedTuple

from fmbridge.data.symbols.board_tables import BoardTables
from fmbridge.data.symbols.elf.image import BUILD_DATE, ElfImage
from fmbridge.errors import AddressForbidden, BoardRefused, Malformed
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Level
from fmbridge.sharing.requester import Requester


class Verdict(NamedTuple):
    match: Literal["yes", "no", "unknown"] = "unknown"
    reason: str = ""


async def compare(image: ElfImage, tables: BoardTables, board: Requester) -> Verdict:
    """Memory is read last: another chip's addresses could be unmapped on this one."""
    if reason := await asyncio.to_thread(contradiction, image, board.require(Level.READ), tables):
        return Verdict("no", reason)
    if not image.samples:
        return Verdict("unknown", "the file has no code to compare")
    for address, content in image.samples:
        try:
            found = await board.read(address, len(content))
        except (BoardRefused, AddressForbidden, Malformed):
            return Verdict("unknown", "the board's code cannot be read")
        if found != content:
            return Verdict("no", f"the code at {address:#x} differs")
    return Verdict("yes", f"{len(image.samples)} pieces of code are the same")


def contradiction(image: ElfImage, board: BoardInfo, tables: BoardTables) -> str:
    """Return what shows, without reading memory, that the board runs other firmware; or ""."""
    if image.order != board.byte_order:
        return f"it is {image.order}-endian and the board is not"
    built = board.text("BD")
    if (
        image.build_dates
        and BUILD_DATE.fullmatch(built.encode())
        and built not in image.build_dates
    ):
        return f"the board's firmware was built on {built}, a date that the file does not hold"
    places: dict[str, set[int]] = {}
    for symbol in image.symbols:
        places.setdefault(symbol.name, set()).add(symbol.address)
    for symbol in tables.symbols:
        if symbol.address not in places.get(symbol.name, (symbol.address,)):
            return f"the board has {symbol.name!r} at {symbol.address:#x} and the file does not"
    return ""
