"""The client commands, as processes."""

import asyncio
import contextlib
import os
from subprocess import DEVNULL, PIPE
from typing import NamedTuple

from tests.support.bridge import FMBRIDGE


class Ended(NamedTuple):
    code: int
    out: str
    err: str


async def start(doors, *words, env=None, **streams):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("FMBRIDGE_")}
    return await asyncio.create_subprocess_exec(
        FMBRIDGE,
        *map(str, words),
        env=clean | {"FMBRIDGE_URL": doors.url} | (env or {}),
        **{"stdin": DEVNULL, "stdout": PIPE, "stderr": PIPE} | streams,
    )


async def finish(process):
    out, err = await process.communicate()
    assert b"Traceback" not in (err or b""), err.decode(errors="replace")
    return Ended(process.returncode, out.decode(), (err or b"").decode())


async def run(doors, *words, env=None):
    return await finish(await start(doors, *words, env=env))


@contextlib.asynccontextmanager
async def on_a_terminal(doors, *words):
    """Yield the process, a function that gives all it has shown, and the keyboard."""
    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    screen = bytearray()

    def shown():
        with contextlib.suppress(OSError):
            screen.extend(os.read(ours, 65536))
        return screen.decode(errors="replace")

    with os.fdopen(ours, "wb", 0) as keyboard, os.fdopen(theirs, "rb"):
        streams = {"stdin": theirs, "stderr": theirs, "start_new_session": True}
        yield await start(doors, *words, env={"TERM": "xterm"}, **streams), shown, keyboard
