"""Files on the bridge's machine, within the folders that its settings name."""

import asyncio
import codecs
import os
from itertools import count
from typing import Annotated, BinaryIO
from weakref import WeakSet

from fmbridge.data.text import encode_text, take_text
from fmbridge.errors import BadArgument, LimitExceeded
from fmbridge.protocol.codes import Level
from fmbridge.servers.hub import Hub
from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.methods import folders
from fmbridge.servers.rpc.methods.params import Count, Name, Text
from fmbridge.servers.rpc.table import Named, Needs, Result, method

#: Files share the process's descriptors with connections and links.
_MOST_OPEN_BY_CLIENT, _MOST_OPEN = 16, 64
MAX_FILE_SIZE = 64 << 20
_MOST_READ_AT_ONCE = 4 << 20
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


class TextFile:
    """Its methods block. A byte order mark, if there is one, decides how it is read."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self.file = file
        self._name = name

    def read(self, limit: int, encoding: str) -> str:
        try:
            start = os.pread(self.file.fileno(), 3, 0)
            mark = next((mark for mark in _MARKS if start.startswith(mark)), b"")
            position = self.file.seek(max(self.file.tell(), len(mark)))
            data = self.file.read(min(4 * limit + 4, _MOST_READ_AT_ONCE + 1))
            text, used = take_text(data, _MARKS.get(mark, encoding), limit, final=True)
            is_cut = used > _MOST_READ_AT_ONCE - 4 and len(data) > _MOST_READ_AT_ONCE
            self.file.seek(position if is_cut else position + used)
        except (OSError, ValueError) as error:
            raise self._failure("read", error) from None
        if is_cut:
            raise LimitExceeded(
                f"One call reads less than {_MOST_READ_AT_ONCE} bytes. Ask for less."
            )
        return text

    def write(self, data: bytes) -> None:
        try:
            if os.fstat(self.file.fileno()).st_size + len(data) > MAX_FILE_SIZE:
                raise LimitExceeded(f"A client's file grows to at most {MAX_FILE_SIZE} bytes.")
            while data:
                data = data[self.file.write(data) :]
        except (OSError, ValueError) as error:
            raise self._failure("write", error) from None

    def _failure(self, verb: str, error: Exception) -> folders.FileError:
        cause = getattr(error, "strerror", None) or "its mode does not allow that"
        return folders.FileError(f"Cannot {verb} {self._name!r}: {cause}.")


class _Handles:
    def __init__(self, _: Client) -> None:
        self.files: dict[int, TextFile] = {}
        self.numbers = count(1)

    def __getitem__(self, handle: int) -> TextFile:
        if handle not in self.files:
            raise BadArgument(f"This connection has no open file {handle}.")
        return self.files[handle]

    def close(self) -> None:
        for each in self.files.values():
            each.file.close()


def _all_open(_: Hub) -> WeakSet[TextFile]:
    return WeakSet()


def check_file_access(client: Client, level: Level) -> None:
    """Files need the board's level. While it is offline, they are for its machine."""
    if client.served.board.online or client.session.remote:
        client.session.require(level)


async def open_text_file(client: Client, name: str, mode: str) -> TextFile:
    check_file_access(client, Level.READ if mode == "r" else Level.WRITE)
    all_open = client.hub.part(_all_open)
    if sum(not each.file.closed for each in all_open) >= _MOST_OPEN:
        raise LimitExceeded(f"The bridge has {_MOST_OPEN} files open for its clients. Close some.")
    file = TextFile(
        await asyncio.to_thread(folders.open_file, client.hub.folders, name, mode), name
    )
    all_open.add(file)
    return file


@method("LocalFileOpen", needs=Needs.VISIBLE)
async def local_file_open(client: Client, file: Name, mode: Text = "r") -> Result:
    """Open a file in a configured folder, and return its handle, also in `xtra.retval`.

    `mode` is as in Node.js. Any but "r" takes the right to write. Handles end with the connection.
    """
    handles = client.part(_Handles)
    if len(handles.files) >= _MOST_OPEN_BY_CLIENT:
        raise LimitExceeded(f"A client has at most {_MOST_OPEN_BY_CLIENT} files open. Close some.")
    handle = next(handles.numbers)
    handles.files[handle] = await open_text_file(client, file, folders.plain_mode(mode))
    return Result(handle, {"retval": handle})


@method("LocalFileClose", needs=Needs.NOTHING)
async def local_file_close(client: Client, handle: Count) -> None:
    """Close a file."""
    handles = client.part(_Handles)
    handles[handle].file.close()
    del handles.files[handle]


@method("LocalFileReadString", needs=Needs.VISIBLE)
async def local_file_read_string(
    client: Client,
    handle: Count,
    limit: Annotated[Count, Named("charsToRead")] = 0,
    unicode: bool = False,
) -> Result:
    """Read some characters, by default all. At the end this gives "", and `xtra.retval` 0.

    Text is UTF-8, or with `unicode` UTF-16, unless the file starts with a byte order mark.
    """
    check_file_access(client, Level.READ)
    read = client.part(_Handles)[handle].read
    text = await asyncio.to_thread(read, limit or MAX_FILE_SIZE, _encoding(unicode))
    return Result(text, {"retval": len(text)})


@method("LocalFileWriteString", needs=Needs.VISIBLE)
async def local_file_write_string(
    client: Client,
    handle: Count,
    text: Annotated[str, Named("str")],
    unicode: bool = False,
    size: Count = 0,
) -> Result:
    """Write text, or its first `size` characters, and return their number."""
    check_file_access(client, Level.WRITE)
    text = text[: size or None]
    write = client.part(_Handles)[handle].write
    await asyncio.to_thread(write, encode_text(text, _encoding(unicode)))
    return Result(len(text), {"retval": len(text)})


def _encoding(unicode: bool) -> str:
    return "utf-16-le" if unicode else "utf-8"
