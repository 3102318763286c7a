"""Pauses for a board that cannot listen at all times."""

import asyncio
from time import monotonic

from fmbridge.links.settings import PacedSettings


async def sleep_until(moment: float) -> None:
    while (left := moment - monotonic()) > 0:  # noqa: ASYNC110 - timers fire early
        await asyncio.sleep(max(left, 0.001))


class Pacer:
    """Keeps `start_delay` and `request_gap`. A link tells it what happens, and waits to send."""

    def __init__(self, settings: PacedSettings) -> None:
        self._settings = settings
        self._not_before = 0.0

    @classmethod
    def if_needed(cls, settings: PacedSettings) -> "Pacer | None":
        return cls(settings) if settings.request_gap or settings.start_delay else None

    def opened(self) -> None:
        self._not_before = monotonic() + self._settings.start_delay

    def replied(self) -> None:
        self._not_before = max(self._not_before, monotonic() + self._settings.request_gap)

    async def wait(self) -> None:
        await sleep_until(self._not_before)
