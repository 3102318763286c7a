"""pyOCD's errors as causes, which `probe.py` explains."""

import contextlib
from collections.abc import Callable, Iterator


class ProbeFailure(Exception):
    """Its arguments are a cause and a detail."""


@contextlib.contextmanager
def failing_as(cause: str) -> Iterator[None]:
    try:
        yield
    except ProbeFailure:
        raise
    except Exception as error:  # also raw errors of sockets and of libusb
        raise ProbeFailure(cause, str(error) or type(error).__name__) from error


@contextlib.contextmanager
def transferring(on_fault: Callable[[], None] = lambda: None) -> Iterator[None]:
    from pyocd.core.exceptions import TransferError, TransferFaultError

    try:
        yield
    except TransferFaultError as error:
        on_fault()
        raise ProbeFailure("bus_fault", str(error)) from error
    except TransferError as error:
        raise ProbeFailure("chip_silent", str(error)) from error
