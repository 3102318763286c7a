"""What the bridge keeps of an ELF file, and getting it without holding up the event loop.

Parsing is pure Python and can take seconds, so in a thread it would compete with every client for
the interpreter. A child process does not, returns its memory, and can be killed.
"""

import asyncio
import contextlib
import os
import re
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

from fmbridge.data.errors import BadElf
from fmbridge.data.symbols.elf import cache
from fmbridge.data.symbols.table import Symbol
from fmbridge.data.types.scalars import DataType
from fmbridge.protocol.board_info import ByteOrder

MAX_FILE_BYTES = 512 << 20
#: For the parser. A small machine keeps half of its memory for the bridge and the system.
MAX_MEMORY_BYTES = 1 << 30
if sys.platform != "win32":  # where `fmbridge check` and `discover` import this, but parse nothing
    _MEMORY_BYTES = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    MAX_MEMORY_BYTES = min(MAX_MEMORY_BYTES, _MEMORY_BYTES // 2)
#: A large C++ firmware on a Raspberry Pi takes minutes.
PARSE_TIMEOUT_S = 600
#: C's `__DATE__ " " __TIME__`, which is what the board driver reports as its build date.
BUILD_DATE = re.compile(rb"[A-Z][a-z]{2} [ \d]\d \d{4} \d\d:\d\d:\d\d")


@dataclass(frozen=True)
class ElfImage:
    name: str
    order: ByteOrder
    symbols: list[Symbol]
    types: dict[str, DataType]
    #: Address and content of a few pieces of code, to compare with a board's memory.
    samples: list[tuple[int, bytes]]
    build_dates: frozenset[str]
    #: Address and content of the GNU build id's note, if it is part of what the board holds.
    build_id: tuple[int, bytes] | None = None
    #: Address and content of all that a board with this firmware holds and never changes.
    read_only_image: list[tuple[int, bytes]] = field(default_factory=list)
    #: Why a variable of the source is not among the symbols.
    absent: dict[str, str] = field(default_factory=dict)
    #: It is for a chip whose registers lie at low addresses.
    is_for_small_chip: bool = False


async def load(
    path: Path, timeout_s: float = PARSE_TIMEOUT_S, memory_bytes: int = MAX_MEMORY_BYTES
) -> ElfImage:
    """Parse the file unless its content is known, or raise BadElf. Cancelling ends the parser."""
    key = await asyncio.to_thread(cache.key_of, path, MAX_FILE_BYTES)
    image = await asyncio.to_thread(cache.recall, key, ElfImage) if key else None
    if image is None:
        pickled = await _run_parser(path, timeout_s, memory_bytes)
        image = await asyncio.to_thread(cache.unpickle, pickled, ElfImage)
        # A build may have replaced the file meanwhile.
        if key and key == await asyncio.to_thread(cache.key_of, path, MAX_FILE_BYTES):
            await asyncio.to_thread(cache.keep, key, pickled)
    return replace(image, name=path.name)


async def _run_parser(path: Path, timeout_s: float, memory_bytes: int) -> bytes:
    # -P keeps the working directory off the child's import path.
    parser = "fmbridge.data.symbols.elf.parser"
    command = (sys.executable, "-P", "-m", parser, str(path), str(memory_bytes))
    pipe = asyncio.subprocess.PIPE
    try:
        child = await asyncio.create_subprocess_exec(
            *command, stdin=asyncio.subprocess.DEVNULL, stdout=pipe, stderr=pipe
        )
    except OSError as error:
        raise BadElf(f"Cannot start the parser for {path.name}: {error}.") from None
    try:
        async with asyncio.timeout(timeout_s):
            output, complaint = await child.communicate()
    except TimeoutError:
        raise BadElf(f"Parsing {path.name} took more than {timeout_s:g} s.") from None
    finally:
        if child.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                child.kill()
            await child.wait()
    if child.returncode:
        lines = complaint.decode(errors="replace").splitlines()
        cause = lines[-1] if lines else f"the parser ended with status {child.returncode}."
        raise BadElf(f"Cannot use {path.name}: {cause}")
    return output
