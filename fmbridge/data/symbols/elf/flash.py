"""The bytes of an ELF file that a board holds unchanged for as long as it runs that firmware."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from elftools.elf.elffile import ELFFile

from fmbridge.data.symbols.elf.sections import Memory, is_writable
from fmbridge.data.symbols.table import Symbol
from fmbridge.protocol.spans import Span

#: Sections and objects that a flash tool or a signing step fills in, or that a chip hides.
_PATCHED = re.compile(
    r"(^|[._]|isr|pfn)vector(s|_?table|_rom|_\d+)?$|intvec|^\.vectseg|^\.interrupts"
    r"|flash_?(config|cfg)|m_(config|ivt)_|\.cfm|^bmhd|boot_?(hdr|header|data)|^\.ivt"
    r"|crp_word|^\.crp|option_?bytes|^\.(uicr|otp|fuse|eeprom)|^[._]*(checksum|crc|signature)$",
    re.IGNORECASE,
)
#: On Arm, from the start of the image: the vectors' checksum, and the image's length and CRC.
_ARM_HEADER = Span(0x1C, 0x24)
#: LPC's read protection word, and Kinetis's boot and flash configuration fields.
_ARM_FIELDS = (Span(0x2FC, 4), Span(0x3C0, 0x50))


def build_id(elf: ELFFile, memory: Memory) -> tuple[int, bytes] | None:
    for address, section in _unchanging(elf, memory):
        if section.name == ".note.gnu.build-id":
            return address, section.data()
    return None


def read_only_image(
    elf: ELFFile, memory: Memory, objects: Iterable[Symbol]
) -> list[tuple[int, bytes]]:
    """Return code, constants and the first values of variables, each where it is stored."""
    sections = list(_unchanging(elf, memory))
    stored = sorted((at, s.data()) for at, s in sections if not _PATCHED.search(s.name))
    holes = [symbol.span for symbol in objects if _PATCHED.search(symbol.name)]
    if stored and elf["e_machine"] == "EM_ARM":
        start = min(address for address, _ in sections)
        holes += [Span(start + _ARM_HEADER.address, _ARM_HEADER.size), *_ARM_FIELDS]
    holes.sort()
    return [piece for address, content in stored for piece in _without(holes, address, content)]


def _unchanging(elf: ELFFile, memory: Memory) -> Iterator[tuple[int, Any]]:
    """Yield each section with its load address, unless the firmware writes to it there."""
    segments = [s.header for s in elf.iter_segments("PT_LOAD") if s["p_filesz"]]
    # CodeWarrior leaves all load addresses at 0.
    key = "p_paddr" if any(segment["p_paddr"] for segment in segments) else "p_vaddr"
    for section in memory.sections if memory.processor.code_is_data else ():
        if section["sh_type"] == "SHT_NOBITS" or not (size := section["sh_size"]):
            continue
        for segment in segments:
            offset = section["sh_offset"] - segment["p_offset"]
            if 0 <= offset <= segment["p_filesz"] - size:
                address = segment[key] + offset
                is_stored = address != section["sh_addr"] or not is_writable(section)
                if is_stored and address < memory.processor.paged_from:
                    yield address, section
                break


def _without(holes: list[Span], address: int, content: bytes) -> Iterator[tuple[int, bytes]]:
    start, end = address, address + len(content)
    for hole in (*holes, Span(end, 0)):
        if (stop := min(hole.address, end)) > start:
            yield start, content[start - address : stop - address]
        start = max(start, hole.end)
