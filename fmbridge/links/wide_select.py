"""Lets other people's libraries wait on any descriptor.

`select.select` refuses descriptors from 1,024 on, and a bridge with many clients gets those when it
opens a device again. pyserial calls it, and so do python-can's SocketCAN, PCAN and socketcand.
"""

import select
from collections.abc import Iterable
from typing import Any

_narrow_select = select.select
_FAILED = select.POLLERR | select.POLLHUP | select.POLLNVAL


def install() -> None:
    """Change `select.select` for this process, but only where it would have raised."""
    select.select = _select  # type: ignore[assignment]


def _select(
    readers: Iterable[Any],
    writers: Iterable[Any],
    urgent: Iterable[Any],
    timeout: float | None = None,
) -> tuple[list[Any], ...]:
    groups = list(readers), list(writers), list(urgent)
    try:
        return _narrow_select(*groups, timeout)
    except ValueError as error:
        if "out of range" not in str(error):
            raise
    kinds = list(zip(groups, (select.POLLIN, select.POLLOUT, select.POLLPRI), strict=True))
    wanted: dict[int, int] = {}
    for group, event in kinds:
        for descriptor in map(_descriptor, group):
            wanted[descriptor] = wanted.get(descriptor, 0) | event
    poller = select.poll()
    for descriptor, events in wanted.items():
        poller.register(descriptor, events)
    ready = dict(poller.poll(None if timeout is None else timeout * 1000))
    # What has failed counts as ready, so that the caller's next use of it says why.
    return tuple(
        [file for file in group if ready.get(_descriptor(file), 0) & (event | _FAILED)]
        for group, event in kinds
    )


def _descriptor(file: Any) -> int:
    return file if isinstance(file, int) else int(file.fileno())
