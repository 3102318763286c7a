"""One client's calls on their way: which is running, and which it no longer wants."""

import asyncio
from typing import Any

from fmbridge.errors import TooLate
from fmbridge.strict_json import loads

CANCEL = "CancelCall"
_LONGEST_CANCELLATION = 300


class Calls:
    """Ids are compared as text, which is how the desktop dialect returns them."""

    def __init__(self) -> None:
        #: The bytes of the results that wait for the rest of their batch.
        self.batched = 0
        self._cancelled: set[str] = set()
        self._running: str | None = None
        self._task: asyncio.Task[Any] | None = None
        self._is_interrupted = False

    @property
    def is_running(self) -> bool:
        return self._running is not None

    def preview(self, text: str) -> None:
        """Act on a cancellation as it arrives, ahead of the messages that wait."""
        if len(text) > _LONGEST_CANCELLATION or CANCEL not in text:
            return
        try:
            message = loads(text, 4)
        except ValueError:
            return  # it is answered in its turn
        match message:
            case {"method": str(name), "params": [call_id] | {"id": call_id}} if name == CANCEL:
                self._cancel(str(call_id))

    def forget(self, call_id: object) -> None:
        """The cancellation's own turn has come, so a later call may have that id again."""
        self._cancelled.discard(str(call_id))

    def forget_all(self) -> None:
        self._cancelled.clear()

    def begin(self, call_id: object) -> None:
        if call_id is None:
            return
        if str(call_id) in self._cancelled:
            raise TooLate("The call was cancelled before it began.")
        self._running, self._task = str(call_id), asyncio.current_task()

    def end(self) -> None:
        self._running, self._task, self._is_interrupted = None, None, False

    def absorb_cancellation(self) -> bool:
        """Return True if just the call was cancelled. Its task then carries on."""
        return self._is_interrupted and self._task is not None and not self._task.uncancel()

    def _cancel(self, call_id: str) -> None:
        self._cancelled.add(call_id)
        if call_id == self._running and self._task is not None and not self._is_interrupted:
            self._is_interrupted = True
            self._task.cancel()
