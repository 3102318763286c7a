"""Running a blocking call on a device without tying the daemon's fate to it."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

_T = TypeVar("_T")


async def in_own_thread(call: Callable[[], _T], undo: Callable[[], object] | None = None) -> _T:
    """Run `call`. If it succeeds after the caller was cancelled, run `undo` too.

    The default executor will not do: a few hung drivers would fill it, and it is joined at exit.
    """
    outcome: Future[_T] = Future()

    def run() -> None:
        try:
            result = call()
        except Exception as error:
            if outcome.set_running_or_notify_cancel():
                outcome.set_exception(error)
            return
        if outcome.set_running_or_notify_cancel():
            outcome.set_result(result)
        elif undo is not None:
            with contextlib.suppress(Exception):
                undo()

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(outcome)
