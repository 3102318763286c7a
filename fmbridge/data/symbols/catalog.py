"""One board's symbols: loaded at first use, once for all clients, and again after any outage."""

import asyncio
import logging
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic

from fmbridge.bounded import BoundedDict
from fmbridge.data.errors import BadElf
from fmbridge.data.symbols.board_tables import BoardTables, interpret
from fmbridge.data.symbols.elf.files import ElfFiles
from fmbridge.data.symbols.elf.image import ElfImage
from fmbridge.data.symbols.elf.joining import join
from fmbridge.data.symbols.elf.matching import Verdict, compare
from fmbridge.data.symbols.table import SymbolTable
from fmbridge.errors import (
    AddressForbidden,
    BoardRefused,
    BridgeError,
    LimitExceeded,
    Malformed,
    Offline,
    Unsupported,
)
from fmbridge.protocol import tsa
from fmbridge.protocol.codes import Level, Status
from fmbridge.protocol.commands import Command, GetTsaInfo
from fmbridge.protocol.messages import Reply
from fmbridge.sharing.board import Board
from fmbridge.sharing.requester import drive
from fmbridge.sharing.session import Session

logger = logging.getLogger(__name__)

#: Faults of the tables themselves: asking again, or as another client, would not help.
_LASTING_FAULTS = (Unsupported, LimitExceeded, Malformed, AddressForbidden)
#: How often an ELF file that is missing, bad or out of date is looked at again.
_LOOK_AGAIN_AFTER_S = 1.0
_MOST_ELF_FILES = 4
_COUNTS_WORDS = BadElf("ELF files are not used on a board whose addresses count words.")


@dataclass
class _Walk:
    tables: BoardTables
    #: Where the board said that its tables are, and how long.
    directory: dict[Command, Reply]
    error: BridgeError | None


@dataclass
class Symbols:
    """The board's tables, joined with one ELF file or none."""

    table: SymbolTable
    tables: BoardTables
    tables_error: BridgeError | None
    elf: ElfImage | None = None
    elf_error: BadElf | None = None
    verdict: Verdict = field(default_factory=Verdict)
    checked_at: float = field(default_factory=monotonic)

    @property
    def awaits_better_file(self) -> bool:
        return self.elf_error is not None or self.verdict.match == "no"


class Catalog:
    """Loading runs through the session of the client that asks. Its failure is not remembered."""

    def __init__(self, board: Board, elf: Path | None) -> None:
        self.elf = elf
        #: Changes whenever symbols do within one of the board's epochs.
        self.version = 0
        self._board = board
        self._files = ElfFiles(_MOST_ELF_FILES)
        self._walking, self._joining = asyncio.Lock(), asyncio.Lock()
        self._epoch = -1
        self._walk: _Walk | None = None
        self._joined = BoundedDict[Path | None, Symbols](_MOST_ELF_FILES, pinned=lambda p: p == elf)

    async def symbols(
        self, session: Session, elf: Path | None = None, *, look_again: bool = False
    ) -> Symbols:
        """Return the symbols with `elf`, by default the configured file."""
        info = session.require(Level.READ)
        elf = elf or self.elf
        known = self._joined.get(elf) if self._epoch == self._board.epoch else None
        if known is not None and not look_again:
            is_due = monotonic() - known.checked_at > _LOOK_AGAIN_AFTER_S
            if not (is_due and known.awaits_better_file):
                return known
            known.checked_at = monotonic()
        image: ElfImage | BadElf | None = None
        if elf is not None and info.bus_width > 1:
            image = _COUNTS_WORDS
        elif elf is not None:
            image = await self._files.load(elf, retry=look_again)
        walk = await self._walked(session)
        async with self._joining:
            known = self._joined.get(elf)
            if known is None or (known.elf or known.elf_error) is not image:
                known = await self._join(session, walk, image)
                self._check_still(walk)
                self._joined[elf] = known
                self.version += 1
        self._check_still(walk)
        return known

    async def tables(self, session: Session, *, look_again: bool = False) -> BoardTables:
        """Return the board's own tables. Looking again notices one that was added or has grown."""
        session.require(Level.READ)
        known = self._walk if self._epoch == self._board.epoch else None
        for command, reply in known.directory.items() if known and look_again else ():
            if await session.request(command) != reply:
                self._forget()
                break
        walk = await self._walked(session)
        if walk.error is not None:
            raise walk.error.with_traceback(None)
        return walk.tables

    def close(self) -> None:
        self._files.close()

    def _forget(self) -> None:
        self._walk = None
        self._joined.clear()
        self.version += 1

    def _check_still(self, walk: _Walk) -> None:
        if self._walk is not walk or self._epoch != self._board.epoch:
            raise Offline("The board changed while its symbols were loading. Try again.")

    async def _walked(self, session: Session) -> _Walk:
        async with self._walking:
            if self._epoch != self._board.epoch:
                self._epoch = self._board.epoch
                self._forget()
            if self._walk is None:
                self._walk = await _walk_tables(session)
            self._check_still(self._walk)
            return self._walk

    async def _join(
        self, session: Session, walk: _Walk, image: ElfImage | BadElf | None
    ) -> Symbols:
        tables = walk.tables
        if not isinstance(image, ElfImage):
            if image is not None:
                logger.warning("%s: %s", self._board.name, image)
            table = await asyncio.to_thread(SymbolTable, tables.symbols, tables.types)
            return Symbols(table, tables, walk.error, elf_error=image)
        if image.is_for_small_chip:
            self._board.memory.distrust_all()
        verdict, mismatch = await compare(image, tables, session), ""
        if verdict.match == "no":
            mismatch = (
                f"{image.name} is not the firmware that is running: {verdict.reason}. "
                "Flash that file, or replace it with the right one."
            )
            logger.warning("%s: %r", self._board.name, mismatch)
        table = await asyncio.to_thread(join, image, tables, mismatch)
        return Symbols(table, tables, walk.error, image, verdict=verdict)


async def _walk_tables(session: Session) -> _Walk:
    directory: dict[Command, Reply] = {}

    async def request(command: Command) -> Reply:
        reply = await session.request(command)
        if isinstance(command, GetTsaInfo):
            directory[command] = reply
        return reply

    try:
        entries = await drive(tsa.walk(session.require(Level.READ)), request)
    except _LASTING_FAULTS as error:
        return _Walk(BoardTables(), directory, error)
    except BoardRefused as error:
        if error.status != Status.ACCESS_DENIED:  # which no password changes
            raise
        return _Walk(BoardTables(), directory, error)
    return _Walk(await asyncio.to_thread(interpret, entries), directory, None)
