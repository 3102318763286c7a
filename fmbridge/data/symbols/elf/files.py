"""Parsing each ELF file once, and again only when it has changed on disk."""

import asyncio
from pathlib import Path

from fmbridge.bounded import BoundedDict
from fmbridge.data.errors import BadElf
from fmbridge.data.symbols.elf import image
from fmbridge.data.symbols.elf.image import ElfImage
from fmbridge.errors import Offline

_Stamp = tuple[int, int, int] | None


class ElfFiles:
    def __init__(self, most_kept: int) -> None:
        self._loads = BoundedDict[Path, tuple[_Stamp, asyncio.Task[ElfImage | BadElf]]](
            most_kept, on_drop=lambda load: load[1].cancel()
        )
        self._parsing = asyncio.Lock()  # one child process at a time

    async def load(self, path: Path, *, retry: bool = False) -> ElfImage | BadElf:
        """Return the same object while the file stays the same, unless a failure is retried."""
        stamp = await asyncio.to_thread(_stamp, path)
        known = self._loads.pop(path, None)
        if known is not None and known[0] == stamp and not (retry and _has_failed(known[1])):
            task = known[1]
        else:
            task = asyncio.create_task(self._parse(path))
            if known is not None:
                known[1].cancel()
        self._loads[path] = stamp, task
        await asyncio.wait([task])  # which, unlike `await`, lets it finish if this client leaves
        if task.cancelled():
            raise Offline(f"{path.name} was replaced while it was loading. Try again.")
        return task.result()

    def close(self) -> None:
        for _, task in self._loads.values():
            task.cancel()

    async def _parse(self, path: Path) -> ElfImage | BadElf:
        try:
            async with self._parsing:
                return await image.load(path)
        except BadElf as error:
            return error


def _has_failed(load: asyncio.Task[ElfImage | BadElf]) -> bool:
    return load.done() and isinstance(load.result(), BadElf)


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns
