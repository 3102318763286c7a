"""An ELF file is parsed once for its content, and within a limit of memory."""

import asyncio
import os
import pickle
import shutil

import pytest
from elftools.elf.elffile import ELFFile

from fmbridge.bounded import BoundedDict
from fmbridge.data.errors import BadElf
from fmbridge.data.symbols.elf import cache, image
from tests.support.firmwares import FIRMWARE

UNITS = FIRMWARE / "edges/units.elf"


@pytest.fixture
def parsers(monkeypatch, tmp_path):
    """The parsers that were started, with an empty cache."""
    started, start = [], asyncio.create_subprocess_exec

    async def count(*arguments, **options):
        started.append(arguments)
        return await start(*arguments, **options)

    monkeypatch.setattr(asyncio, "create_subprocess_exec", count)
    monkeypatch.setattr(cache, "_in_memory", BoundedDict(2))
    monkeypatch.setenv("CACHE_DIRECTORY", str(tmp_path / "cache"))
    return started


@pytest.mark.parametrize("has_folder", [True, False])
async def test_the_same_content_is_parsed_once_under_any_name(parsers, tmp_path, has_folder):
    if not has_folder:
        (tmp_path / "cache").touch()
    copy = tmp_path / "copy.elf"
    shutil.copy(UNITS, copy)
    first, second = await image.load(UNITS), await image.load(copy)
    assert (len(parsers), second.name) == (1, "copy.elf")
    assert repr(first.symbols) == repr(second.symbols)
    shutil.copy(FIRMWARE / "edges/statics.elf", copy)
    assert "gains" in [symbol.name for symbol in (await image.load(copy)).symbols]


async def test_a_damaged_result_is_not_used(parsers, tmp_path):
    await image.load(UNITS)
    [kept] = (tmp_path / "cache").iterdir()
    kept.write_bytes(kept.read_bytes().replace(b"curve", b"carve"))
    assert "curve" in [symbol.name for symbol in (await image.load(UNITS)).symbols]
    assert len(parsers) == 2


def test_a_result_builds_nothing_but_symbols(parsers, tmp_path):
    class Other:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    cache.keep("key", pickle.dumps(Other()))
    assert cache.recall("key", image.ElfImage) is None
    assert not (tmp_path / "made").exists()


def test_the_folder_keeps_a_limited_number(parsers, tmp_path):
    for number in range(cache.MOST_ON_DISK + 3):
        cache.keep(str(number), b"")
    assert len(list((tmp_path / "cache").iterdir())) == cache.MOST_ON_DISK


async def test_a_file_that_needs_too_much_memory_is_refused(parsers, tmp_path):
    content = bytearray(UNITS.read_bytes())
    with UNITS.open("rb") as file:
        elf = ELFFile(file)
        header = elf["e_shoff"] + elf.get_section_index(".debug_str") * elf["e_shentsize"]
    content[header + 20 : header + 24] = (80 << 20).to_bytes(4, "little")
    (large := tmp_path / "large.elf").write_bytes(content)
    os.truncate(large, 81 << 20)
    with pytest.raises(BadElf, match=r"large\.elf.* more than 64 MiB of memory"):
        await image.load(large, memory_bytes=64 << 20)
    assert (await image.load(UNITS, memory_bytes=64 << 20)).symbols
