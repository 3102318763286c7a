"""One board's symbols: loaded at first use, once for all clients, and again for new firmware.

Nothing here decides that the firmware is new. Each name comes with a proof, and a proof that fails
tells the board's `Firmware`.
"""

import asyncio
import logging
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import monotonic

from fmbridge.bounded import BoundedDict
from fmbridge.data.errors import BadElf
from fmbridge.data.symbols.board_tables import BoardTables
from fmbridge.data.symbols.elf.files import ElfFiles
from fmbridge.data.symbols.elf.image import ElfImage
from fmbridge.data.symbols.elf.joining import join
from fmbridge.data.symbols.elf.matching import Match, Verdict, differences, is_same_code
from fmbridge.data.symbols.own_symbols import Loaded, OwnSymbols
from fmbridge.data.symbols.table import Symbol, SymbolTable
from fmbridge.data.symbols.table_facts import Keys
from fmbridge.data.types.scalars import Scalar
from fmbridge.errors import BridgeError, StaleName
from fmbridge.protocol.codes import Level
from fmbridge.sharing.board import Board
from fmbridge.sharing.proofs import Proof
from fmbridge.sharing.session import Session

logger = logging.getLogger(__name__)

#: Reads that follow each other more closely than this do not look at the files each time.
_LOOK_AT_FILES_AFTER_S = 0.05
_MOST_ELF_FILES = 4
_COUNTS_WORDS = BadElf("ELF files are not used on a board whose addresses count words.")


@dataclass
class Symbols:
    """The board's tables, joined with one ELF file or none."""

    table: SymbolTable
    own: Loaded
    elf: ElfImage | None = None
    match: Match | None = None
    elf_error: BadElf | None = None

    @property
    def tables(self) -> BoardTables:
        return self.own.tables

    @property
    def tables_error(self) -> BridgeError | None:
        return self.own.error

    @property
    def verdict(self) -> Verdict:
        return Verdict() if self.match is None else self.match.verdict

    def proof(self, symbol: Symbol, keys: Keys = ()) -> Proof:
        """A number that the board lists rests on that alone. Any other shape may be the file's."""
        facts, match = self.own.facts.of_symbol(symbol, keys), self.match
        is_number = isinstance(symbol.type, Scalar) and not keys
        if match is None or (facts and (is_number or match.verdict.match == "no")):
            return Proof(facts)
        return Proof([*facts, *match.facts], partial(match.facts_for_write, symbol.address))

    def type_proof(self, name: str, keys: Keys = ()) -> Proof:
        return Proof(
            [*self.own.facts.of_type(name, keys), *(self.match.facts if self.match else ())]
        )


class Catalog:
    """Whatever loads or checks runs through the session of the client that asks."""

    def __init__(self, board: Board, elf: Path | None, *, elf_check: bool = True) -> None:
        self.elf = elf
        self._elf_check = elf_check
        #: Changes whenever symbols do within one firmware.
        self.version = 0
        #: When `notice_files` is next worth calling before a read.
        self.files_due_at = float("inf")
        self._board = board
        self._files = ElfFiles(_MOST_ELF_FILES)
        self._joining = asyncio.Lock()
        self._own = OwnSymbols(board.firmware)
        self._joined = BoundedDict[Path | None, Symbols](
            _MOST_ELF_FILES + 1, pinned=lambda path: path in (self.elf, None)
        )
        #: They outlive a firmware and a file, since each says where the next is likely to differ.
        self._matches = BoundedDict[Path, Match](_MOST_ELF_FILES, on_drop=_withdraw)

    @property
    def progress(self) -> float | None:
        """From 0 to 1 while the board's own tables are loading."""
        return self._own.progress

    def use_file(self, elf: Path | None) -> None:
        """Put another file in the configured one's place."""
        if elf != self.elf:
            self.elf = elf
            self.version += 1

    def at_hand(self, elf: Path | None = None) -> Symbols | None:
        """Return what `symbols` would, if that takes no loading."""
        return self._known(elf or self.elf)

    async def symbols(self, session: Session, elf: Path | None = None) -> Symbols:
        """Return the symbols with `elf`, by default the configured file. Prove what you use."""
        return await self._with(session, elf or self.elf)

    async def while_parsing(
        self, session: Session, elf: Path | None, patience_s: float = 0
    ) -> Symbols | None:
        """Return the board's own symbols alone if the file is still being parsed, or else None."""
        if (elf := elf or self.elf) is None or self._known(elf) is not None:
            return None
        if session.require(Level.READ).bus_width > 1 or await self._files.is_parsed(elf):
            return None
        own = await self._with(session, None)
        return None if await self._files.is_parsed(elf, patience_s) else own

    async def listing(self, session: Session, elf: Path | None = None) -> Symbols:
        """Return symbols that are fit to be listed, as far as a quick check can tell."""
        await self.notice_files()
        symbols = await self.symbols(session, elf)
        await self._own.check_listing(session)
        if symbols.match is not None:
            await session.prove([Proof(symbols.match.facts)])
        return symbols

    async def tables(self, session: Session, *, look_again: bool = False) -> BoardTables:
        """Return the board's own tables. Looking again reads all of them back."""
        session.require(Level.READ)
        own = self._current()
        await (own.look(session, at_all_of_it=True) if look_again else own.check_listing(session))
        loaded = await own.load(session)
        self._current()
        if loaded.error is not None:
            raise loaded.error.with_traceback(None)
        return loaded.tables

    async def read_file(self, session: Session, elf: Path) -> Symbols:
        """As `listing`, but a file that has failed gets another try."""
        if (known := self._known(elf)) is not None and known.elf_error is not None:
            self._drop(elf)
            await self._files.load(elf, retry=True)
        return await self.listing(session, elf)

    async def look_for_more(self, session: Session, symbols: Symbols) -> bool:
        """For a name that is unknown. Return whether `symbols` are now out of date."""
        own, version = self._current(), self.version
        if own.may_look():
            await own.look(session, at_all_of_it=False)
            await session.check(symbols.match.facts if symbols.match else ())
            await self.notice_files()
            self._current()
        return self.version != version

    async def notice_files(self) -> None:
        """Forget the symbols of each file that has changed on disk."""
        if self.files_due_at != float("inf"):
            self.files_due_at = monotonic() + _LOOK_AT_FILES_AFTER_S
            for path in await self._files.changed():
                self._drop(path)

    def close(self) -> None:
        self._files.close()

    def _current(self) -> OwnSymbols:
        if not self._own.basis.is_current:
            self._own = OwnSymbols(self._board.firmware)
        for path in [p for p, each in self._joined.items() if each.own is not self._own.loaded]:
            self._drop(path)
        return self._own

    def _known(self, elf: Path | None) -> Symbols | None:
        own, known = self._current().loaded, self._joined.get(elf)
        may_have_mended = own and own.error and own.signs != self._board.firmware.signs
        return None if may_have_mended else known

    def _drop(self, elf: Path | None) -> None:
        if self._joined.pop(elf, None) is not None:
            self.version += 1

    async def _with(self, session: Session, elf: Path | None) -> Symbols:
        info = session.require(Level.READ)
        if (known := self._known(elf)) is not None:
            return known
        image: ElfImage | BadElf | None = None
        if elf is not None:
            image = _COUNTS_WORDS if info.bus_width > 1 else await self._files.load(elf)
            self.files_due_at = min(self.files_due_at, monotonic())
        loaded = await self._current().load(session)
        async with self._joining:
            known = self._known(elf)
            if known is None or (known.elf or known.elf_error) is not image:
                known = await self._join(session, loaded, elf, image)
                is_withdrawn = known.match is not None and not known.match.basis.is_current
                is_old = elf is not None and not self._files.is_latest(elf, image)
                if is_withdrawn or is_old or loaded is not self._current().loaded:
                    raise StaleName
                self._joined[elf] = known
                self.version += 1
        return known

    async def _join(
        self, session: Session, loaded: Loaded, elf: Path | None, image: ElfImage | BadElf | None
    ) -> Symbols:
        tables = loaded.tables
        if elf is None or not isinstance(image, ElfImage):
            error = image if isinstance(image, BadElf) else None
            if error is not None:
                logger.warning("%s: %s", self._board.name, error)
            table = await asyncio.to_thread(SymbolTable, tables.symbols, tables.types)
            return Symbols(table, loaded, elf_error=error)
        if image.is_for_small_chip:
            self._board.memory.distrust_all()
        match, mismatch = await self._match(session, loaded, elf, image), ""
        if match.verdict.match == "no":
            mismatch = (
                f"{image.name} is not the firmware that is running: {match.verdict.reason}. "
                "Flash that file, or replace it with the right one."
            )
            logger.warning("%s: %r", self._board.name, mismatch)
        return Symbols(await asyncio.to_thread(join, image, tables, mismatch), loaded, image, match)

    async def _match(self, session: Session, loaded: Loaded, elf: Path, image: ElfImage) -> Match:
        before, suspects, was_running = self._matches.get(elf), [], False
        if before is not None:
            if await asyncio.to_thread(is_same_code, image, before.image):
                if before.basis.is_current and before.verdict.match == "yes":
                    return before
                suspects = before.suspects
            else:
                suspects = await asyncio.to_thread(differences, image, before.image)
                was_running = before.basis.is_current and before.verdict.match == "yes"
            before.basis.withdraw()
        match = self._matches[elf] = Match(image, session, suspects, partial(self._drop, elf))
        if self._elf_check:
            await match.judge(session, loaded)
        if was_running and match.verdict.match == "yes":
            self._board.firmware.replace(f"it is the new {image.name}")
        return match


def _withdraw(match: Match) -> None:
    match.basis.withdraw()
