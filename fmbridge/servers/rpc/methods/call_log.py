"""Lite's log calls. They log the caller's own calls, and never touch the bridge's log settings."""

import asyncio
import logging
import re
import time
from collections import deque
from contextlib import suppress
from typing import Annotated

from pydantic import Field

from fmbridge.data.variables.definitions import WHOLE
from fmbridge.errors import BridgeError
from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.methods.files import TextFile, open_text_file
from fmbridge.servers.rpc.methods.params import Count, Text
from fmbridge.servers.rpc.strict_json import dumps
from fmbridge.servers.rpc.table import Method, Needs, method

logger = logging.getLogger(__name__)

#: By Lite's service bit, what its methods' names hold. The first match counts; else it is bit 0.
_SERVICES = {
    8: "Pipe",
    7: "Symbol|TSA|ELF",
    5: "Command",
    4: "Record",
    3: "scope|Scope",
    9: "ubscribe",
    2: "^Write",
    1: "^Read",
}
_FLAG = re.compile(r"%(.)")
_CLOCK_FLAGS = "YmdHMST"
_VERBOSITY_FOR_ALL = 4
_LONGEST_PART = 200
_MOST_LINES_WAITING = 1000


class _CallLog:
    def __init__(self, client: Client) -> None:
        self._client = client
        self.name = ""
        self.pattern = "[%Y-%m-%d %H:%M:%S.%e] [%n] [%l] %v"
        self.verbosity = 5
        self.services = 0xFFFF
        self._file: TextFile | None = None
        self._lines: deque[str] = deque(maxlen=_MOST_LINES_WAITING)
        self._writer: asyncio.Task[None] | None = None

    def start(self, name: str, file: TextFile | None) -> None:
        self.name, self._file = name, file
        self._client.on_call = self._record

    def close(self) -> asyncio.Task[None] | None:
        """Return the task that still writes the last lines, and then closes the file."""
        file, self._file, self._client.on_call = self._file, None, None
        if file is not None and self._writer is not None:
            self._writer.add_done_callback(lambda _: file.file.close())
        elif file is not None:
            file.file.close()
        return self._writer

    def _record(self, called: Method, params: object, result: str) -> None:
        failed = result.startswith('{"success":false')
        bit = next((bit for bit, words in _SERVICES.items() if re.search(words, called.name)), 0)
        if self.verbosity < (1 if failed else _VERBOSITY_FOR_ALL) or not self.services >> bit & 1:
            return
        arguments = "(hidden)" if called.name == "Authenticate" else dumps(params)[:_LONGEST_PART]
        line = self._format(f"{called.name} {arguments} -> {result[:_LONGEST_PART]}", failed)
        if self._file is None:
            logger.debug("%s: %r", self._client.peer, line)
            return
        self._lines.append(line + "\n")
        if self._writer is None:
            self._writer = asyncio.create_task(self._write(self._file))

    def _format(self, message: str, failed: bool) -> str:
        now = time.time()
        known = {flag: time.strftime(f"%{flag}", time.localtime(now)) for flag in _CLOCK_FLAGS}
        known |= {"v": message, "n": self.name[:_LONGEST_PART], "e": f"{int(now % 1 * 1000):03}"}
        known |= {"l": "error" if failed else "debug", "%": "%"}
        return _FLAG.sub(lambda flag: known.get(flag[1], ""), self.pattern)

    async def _write(self, file: TextFile) -> None:
        while self._lines:
            text = "".join(self._lines)
            self._lines.clear()
            with suppress(BridgeError):  # a full log is no reason to fail the calls
                await asyncio.to_thread(file.write, text.encode(errors="replace"))
        self._writer = None


@method("LogEnable", needs=Needs.VISIBLE)
async def log_enable(client: Client, name: Text = "", file: Text = "") -> None:
    """Log this connection's calls, by appending to a file in a folder that allows mode "a".

    Without a file, they go to the bridge's own log if that is at the debug level.
    """
    await log_disable(client)
    client.part(_CallLog).start(name, await open_text_file(client, file, "a") if file else None)


@method("LogDisable", needs=Needs.NOTHING)
async def log_disable(client: Client) -> None:
    """Stop logging this connection's calls."""
    if (writer := client.part(_CallLog).close()) is not None:
        await asyncio.wait([writer])


@method("LogSetPattern", needs=Needs.NOTHING)
async def log_set_pattern(client: Client, pattern: Annotated[str, Field(max_length=128)]) -> None:
    """Set the form of a line. These spdlog flags work: %v %n %l %Y %m %d %H %M %S %T %e %%."""
    client.part(_CallLog).pattern = pattern


@method("LogSetVerbosity", needs=Needs.NOTHING)
async def log_set_verbosity(
    client: Client, verbosity: Annotated[int, Field(ge=0, le=5), WHOLE]
) -> None:
    """Log nothing (0), the calls that fail (1 to 3), or all (4 and 5)."""
    client.part(_CallLog).verbosity = verbosity


@method("LogSetServices", needs=Needs.NOTHING)
async def log_set_services(client: Client, mask: Count, services: Count) -> None:
    """Choose the calls to log: clear the bits of `mask`, and then set those of `services`.

    From bit 0: all others, reads, writes, scope, recorder, commands, unused, symbols, pipes and
    subscriptions.
    """
    log = client.part(_CallLog)
    log.services = (log.services & ~mask | services) & 0xFFFF
