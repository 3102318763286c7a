"""The child process that runs pyOCD, which can hang or spin for good. `probe.py` starts it.

It reads `[method, arguments...]` and writes `{"result": ...}` or `{"error": cause, "detail": ...}`,
one JSON value a line. It imports nothing of the bridge, so it runs wherever pyOCD does.

It opens the debug port and one memory access port, and never the core: pyOCD's usual attach
overwrites the core's debug registers, and some vendors' targets reset or erase the chip.
"""

import contextlib
import json
import logging
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

_SAFE_OPTIONS = {
    "connect_mode": "attach",
    "resume_on_disconnect": False,
    "auto_unlock": False,
    "target_override": "cortex_m",
    "no_config": True,
    "user_script": os.devnull,  # no_config does not stop pyocd_user.py
    "project_dir": "/",
}
_GRACE_WHEN_ORPHANED = 0.5


class ProbeFailure(Exception):
    """Its arguments are a cause and a detail."""


class ProbeWorker:
    def __init__(self) -> None:
        self._session: Any = None
        self._port: Any = None

    def start(self) -> None:
        try:
            from pyocd.core.session import Session
        except ImportError as error:
            raise ProbeFailure("no_pyocd", str(error)) from error
        # Or the search for probes makes one with the default options, which loads pyocd.yaml.
        Session._options_session = Session(None, options=_SAFE_OPTIONS)

    def list_probes(self) -> list[dict[str, str]]:
        return [
            {"id": found.unique_id, "description": found.description} for found in _probes(None)
        ]

    def attach(self, unique_id: str | None, frequency: int, access_port: int) -> None:
        from pyocd.core.session import Session
        from pyocd.coresight.ap import MEM_AP, AccessPort, APv1Address

        self.detach()
        with _failing_as("probe_unusable"):
            probe = _choose(unique_id)
            # Only this thread uses it, and `pyocd server` never frees a killed client's lock.
            probe.lock = probe.unlock = lambda: None
            self._session = Session(probe, options={**_SAFE_OPTIONS, "frequency": frequency})
            self._session.open(init_board=False)
        with _failing_as("chip_silent"):
            self._session.target.dp.connect()
        with _failing_as("chip_closed"):
            self._port = AccessPort.create(self._session.target.dp, APv1Address(access_port))
            if not isinstance(self._port, MEM_AP) or not self._port.is_enabled:
                raise ProbeFailure(
                    "chip_closed", f"access port {access_port} gives no memory access"
                )

    def detach(self) -> None:
        session, self._session, self._port = self._session, None, None
        if session is not None:
            with contextlib.suppress(Exception):
                session.close()

    def read(self, address: int, size: int) -> str:
        return self._read(address, size).hex()

    def write(self, address: int, data_hex: str, mask_hex: str | None) -> None:
        data = bytes.fromhex(data_hex)
        runs = [(0, len(data))]
        if mask_hex is not None:
            mask = bytes.fromhex(mask_hex)
            old = self._read(address, len(data))
            data = bytes(o & ~m | d & m for o, d, m in zip(old, data, mask, strict=True))
            runs = [(start, end) for start, end in _accesses(address, mask) if any(mask[start:end])]
        try:
            for start, end in runs:
                self._write(address + start, data[start:end])
        except ProbeFailure as failure:
            if failure.args[0] == "bus_fault" and len(list(_accesses(address, data))) > 1:
                self._read(address, 1)  # if this faults too, so did the very first write
                raise ProbeFailure("bus_fault_midway", failure.args[1]) from failure
            raise

    def _read(self, address: int, size: int) -> bytes:
        from pyocd.core.memory_interface import MemoryInterface

        # The base class makes each access as wide as its alignment allows. A probe's own
        # method may go byte by byte, and tear a value.
        with _transferring():
            return bytes(MemoryInterface.read_memory_block8(self._port, address, size))

    def _write(self, address: int, data: bytes) -> None:
        from pyocd.core.memory_interface import MemoryInterface

        with _transferring():
            MemoryInterface.write_memory_block8(self._port, address, data)
            self._port.dp.flush()  # CMSIS-DAP would keep the write for later


def _probes(unique_id: str | None) -> list[Any]:
    from pyocd.probe.aggregator import DebugProbeAggregator

    return list(DebugProbeAggregator.get_all_connected_probes(unique_id))


def _choose(unique_id: str | None) -> Any:
    probes = _probes(unique_id)
    if unique_id is not None and not unique_id.startswith("remote:"):
        # pyOCD matches any part of an id, which with the right probe unplugged can be another's.
        whole = unique_id.rpartition(":")[2].lower()
        probes = [probe for probe in probes if probe.unique_id.lower() == whole]
    if len(probes) > 1:
        raise ProbeFailure("probe_ambiguous", ", ".join(probe.unique_id for probe in probes))
    if not probes:
        raise ProbeFailure("probe_missing", "")
    return probes[0]


def _accesses(address: int, data: bytes) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each bus access that moves `data`."""
    start = 0
    while start < len(data):
        width = next(w for w in (4, 2, 1) if not (address + start) % w and start + w <= len(data))
        yield start, start + width
        start += width


@contextlib.contextmanager
def _failing_as(cause: str) -> Iterator[None]:
    try:
        yield
    except ProbeFailure:
        raise
    except Exception as error:  # also raw errors of sockets and of libusb
        raise ProbeFailure(cause, str(error) or type(error).__name__) from error


@contextlib.contextmanager
def _transferring() -> Iterator[None]:
    from pyocd.core.exceptions import TransferError, TransferFaultError

    try:
        yield
    except TransferError as error:
        cause = "bus_fault" if isinstance(error, TransferFaultError) else "chip_silent"
        raise ProbeFailure(cause, str(error)) from error


def _exit_when_orphaned() -> None:
    poller = select.poll()
    poller.register(sys.stdin, select.POLLHUP)
    poller.poll()
    time.sleep(_GRACE_WHEN_ORPHANED)
    os._exit(1)


def main() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # pyOCD and its drivers print
    logging.disable()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_orphaned, daemon=True).start()
    worker = ProbeWorker()
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        try:
            with _failing_as("probe_lost"):
                answer = {"result": getattr(worker, method)(*arguments)}
        except ProbeFailure as failure:
            answer = dict(zip(("error", "detail"), failure.args, strict=True))
        print(json.dumps(answer), file=answers, flush=True)
    worker.detach()
    os._exit(0)  # without waiting for a driver's threads


if __name__ == "__main__":
    main()
