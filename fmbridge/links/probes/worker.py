"""The child process that runs pyOCD, which can hang or spin for good. `probe.py` starts it.

It reads `[method, arguments...]` and writes `{"result": ...}` or `{"error": cause, "detail": ...}`,
one JSON value a line. It imports nothing of the bridge, so it runs wherever pyOCD does.

Unless the user names a target, it opens the debug port and one memory access port, and never the
core: pyOCD's usual attach overwrites the core's debug registers, and some vendors' targets reset
or erase the chip.
"""

import contextlib
import difflib
import json
import logging
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

#: Each line says what pyOCD would do otherwise.
_SAFE_OPTIONS = {
    "connect_mode": "attach",  # halt the core
    "resume_on_disconnect": False,  # resume it, stop its cycle counter, and power debugging down
    "auto_unlock": False,  # erase a locked chip
    "target_override": "cortex_m",  # run the connect sequence of the board that the probe names
    "jlink.power": False,  # switch the J-Link's supply on at each attach, and off at each detach
    "no_config": True,  # load pyocd.yaml
    "user_script": os.devnull,  # run pyocd_user.py, even with no_config
    "project_dir": "/",  # look for both in PYOCD_PROJECT_DIR
}
_GRACE_WHEN_ORPHANED = 0.5

# Registers of a Cortex-M, and of its debug port.
_CPUID, _CLIDR, _DHCSR = 0xE000ED00, 0xE000ED78, 0xE000EDF0
_FIRST_LEVEL_CACHE = 0b111
_HALTED, _LOCKED_UP = 1 << 17, 1 << 19
_CTRL_STAT, _DEBUG_POWER_IS_ON = 0x4, 1 << 29


class ProbeFailure(Exception):
    """Its arguments are a cause and a detail."""


class ProbeWorker:
    def __init__(self) -> None:
        self._session: Any = None
        self._port: Any = None
        self._has_core = False

    def start(self) -> list[str]:
        """Return the names of the probe drivers that have loaded."""
        try:
            from pyocd.core.session import Session
        except ImportError as error:
            raise ProbeFailure("no_pyocd", str(error)) from error
        # Or the search for probes makes one with the default options, which loads pyocd.yaml.
        Session._options_session = Session(None, options=_SAFE_OPTIONS)
        from pyocd.probe.aggregator import PROBE_CLASSES

        return list(PROBE_CLASSES)

    def list_probes(self) -> list[dict[str, str]]:
        return [
            {"id": found.unique_id, "description": found.description} for found in _probes(None)
        ]

    def attach(
        self, unique_id: str | None, frequency: int, access_port: int | None, target: str | None
    ) -> None:
        self.detach()
        with _failing_as("probe_unusable"):
            self._open_session(_choose(unique_id), frequency, target)
        if target is None:
            with _failing_as("chip_silent"):
                self._session.target.dp.connect()
        else:
            self._run_connect_sequence()
        with _failing_as("chip_closed"):
            self._open_port(access_port)
            if (caches := self._register(_CLIDR)) is None or caches & _FIRST_LEVEL_CACHE:
                self._go_through_the_cache()
        self.check()

    def detach(self) -> None:
        session, self._session, self._port = self._session, None, None
        if session is not None:
            with contextlib.suppress(Exception):
                session.close()

    def check(self) -> None:
        """Fail if a reset has undone the attach. Every access then looks like a bus fault."""
        from pyocd.core.exceptions import TransferFaultError

        powered = False
        with _transferring(), contextlib.suppress(TransferFaultError):
            powered = self._port.dp.read_reg(_CTRL_STAT) & _DEBUG_POWER_IS_ON
        if not powered or (self._has_core and self._register(_CPUID) is None):
            raise ProbeFailure("chip_reset", "")

    def why_stopped(self) -> str | None:
        """Return a cause if the core runs no code."""
        status = (self._has_core and self._register(_DHCSR)) or 0
        if status & _HALTED:
            return "core_halted"
        return "core_locked_up" if status & _LOCKED_UP else None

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

    def _open_session(self, probe: Any, frequency: int, target: str | None) -> None:
        from pyocd.core.exceptions import TargetSupportError
        from pyocd.core.session import Session
        from pyocd.target import TARGET

        _restrain(probe)
        options = {**_SAFE_OPTIONS, "frequency": frequency}
        if target is not None:
            options["target_override"] = target
        try:
            self._session = Session(probe, options=options)
        except TargetSupportError as error:
            near = " or ".join(difflib.get_close_matches(str(target).lower(), TARGET))
            detail = f"{target!r} (did you mean {near}?)" if near else repr(target)
            raise ProbeFailure("target_unknown", detail) from error
        self._session.open(init_board=False)

    def _run_connect_sequence(self) -> None:
        chip = self._session.target
        chip.load_svd = lambda: None  # seconds of a Pi's CPU, for names that nobody reads
        try:
            self._session.board.init()
        except ProbeFailure:
            raise
        except Exception as error:
            cause = "chip_closed" if chip.dp.dpidr.idr else "chip_silent"
            raise ProbeFailure(cause, str(error) or type(error).__name__) from error

    def _open_port(self, number: int | None) -> None:
        from pyocd.coresight.ap import MEM_AP, AccessPort, APv1Address

        chip = self._session.target
        if number is None and chip.cores:
            self._port = chip.selected_core.ap
        else:
            self._port = AccessPort.create(chip.dp, APv1Address(number or 0))
        port = self._port
        if isinstance(port, MEM_AP) and port.is_enabled:
            self._has_core = self._register(_CPUID) is not None
            if self._has_core or not port.has_rom_table:
                return
            # A shut port may still claim to be enabled, and then cannot read its own ROM table.
            if self._register(port.rom_addr) is not None:
                return
        raise ProbeFailure("chip_closed", f"access port {port.address} gives no memory access")

    def _go_through_the_cache(self) -> None:
        """See memory as the firmware does. RAM lacks what the data cache has not written back."""
        from pyocd.coresight.ap import AccessPort
        from pyocd.probe.tcp_client_probe import TCPClientProbe

        port = self._port
        if isinstance(port.dp.probe, TCPClientProbe):
            # The server's own memory commands, which it has for an ST-Link, drop the attribute.
            port.dp.probe.get_memory_interface_for_ap = lambda _: None
            self._port = AccessPort.create(port.dp, port.address)
        self._port.set_cacheable()

    def _register(self, address: int) -> int | None:
        """Return None for a bus fault."""
        from pyocd.core.exceptions import TransferFaultError

        with _transferring(), contextlib.suppress(TransferFaultError):
            return int(self._port.read32(address))
        return None

    def _read(self, address: int, size: int) -> bytes:
        from pyocd.core.memory_interface import MemoryInterface

        # The base class makes each access as wide as its alignment allows. A probe's own
        # method may go byte by byte, and tear a value.
        with _transferring(on_fault=self.check):
            return bytes(MemoryInterface.read_memory_block8(self._port, address, size))

    def _write(self, address: int, data: bytes) -> None:
        from pyocd.core.memory_interface import MemoryInterface

        with _transferring(on_fault=self.check):
            MemoryInterface.write_memory_block8(self._port, address, data)
            self._port.dp.flush()  # CMSIS-DAP would keep the write for later


def _probes(unique_id: str | None) -> list[Any]:
    from pyocd.probe.aggregator import PROBE_CLASSES, DebugProbeAggregator

    driver, named, _ = (unique_id or "").partition(":")
    if named and driver.lower() not in map(str.lower, PROBE_CLASSES):
        return []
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


def _restrain(probe: Any) -> None:
    """Keep pyOCD from what no option of its own forbids."""
    from pyocd.probe.jlink_probe import JLinkProbe

    def refuse_reset(asserted: bool = True) -> None:
        if asserted:
            raise ProbeFailure("chip_closed", "the target's sequence asks for the reset line")

    # Whatever the connect mode, some targets pull that line if the chip looks locked.
    probe.reset = probe.assert_reset = refuse_reset
    # Only this thread uses it, and `pyocd server` never frees a killed client's lock.
    probe.lock = probe.unlock = lambda: None
    if isinstance(probe, JLinkProbe):
        # Or opening it may replace its firmware, and restart it with the board that it feeds.
        with contextlib.suppress(Exception):  # an old library lacks the command
            probe._link.exec_command("DisableAutoUpdateFW")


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
def _transferring(on_fault: Callable[[], None] = lambda: None) -> Iterator[None]:
    from pyocd.core.exceptions import TransferError, TransferFaultError

    try:
        yield
    except TransferFaultError as error:
        on_fault()
        raise ProbeFailure("bus_fault", str(error)) from error
    except TransferError as error:
        raise ProbeFailure("chip_silent", str(error)) from error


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
    for from_a_terminal in (signal.SIGINT, signal.SIGHUP):  # the bridge decides what they mean
        signal.signal(from_a_terminal, signal.SIG_IGN)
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
