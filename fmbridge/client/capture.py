"""Running a recorder that has been set up, until it holds a capture."""

import asyncio
from typing import Protocol

from fmbridge.client import errors
from fmbridge.client.records import RecorderStatus

_POLL_PERIOD = 0.05
#: A board's clock may run a little slower than it says.
_MARGIN = 1.1


class _Recorders(Protocol):
    async def start_recorder(self, recorder: int, /) -> object: ...
    async def stop_recorder(self, recorder: int, /) -> object: ...
    async def recorder_status(self, recorder: int, /) -> RecorderStatus: ...


async def run(
    client: _Recorders, recorder: int, fill_time: float | None, timeout: float | None
) -> None:
    """Wait for the trigger or, given the expected `fill_time`, for the buffer to be full."""
    try:
        async with asyncio.timeout(timeout):
            await client.start_recorder(recorder)
            if fill_time is None:
                await _until_stopped(client, recorder)
            else:
                await _fill(client, recorder, fill_time * _MARGIN + _POLL_PERIOD)
    except TimeoutError:
        await client.stop_recorder(recorder)
        what = "The trigger did not fire" if fill_time is None else "The recorder did not fill"
        raise errors.Timeout(f"{what} within {timeout:g} s.") from None


async def _fill(client: _Recorders, recorder: int, duration: float) -> None:
    """A running recorder does not say how full it is, so try for longer until it has been."""
    while True:
        await asyncio.sleep(duration)
        await client.stop_recorder(recorder)
        if await _until_stopped(client, recorder) != RecorderStatus.PARTLY_FULL:
            return
        duration *= 2
        await client.start_recorder(recorder)


async def _until_stopped(client: _Recorders, recorder: int) -> RecorderStatus:
    while (status := await client.recorder_status(recorder)) == RecorderStatus.RUNNING:  # noqa: ASYNC110
        await asyncio.sleep(_POLL_PERIOD)
    return status
