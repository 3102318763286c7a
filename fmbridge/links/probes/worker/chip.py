"""A chip's memory, through its debug port.

Unless the user names a target, this opens the debug port and one memory access port, and never the
core: pyOCD's usual attach overwrites the core's debug registers, and some vendors' targets reset
or erase the chip.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from fmbridge.links.probes.worker.failures import ProbeFailure, failing_as, transferring
from fmbridge.links.probes.worker.sessions import new_session

# Registers of a Cortex-M, and of its debug port.
_CPUID, _CLIDR, _DHCSR = 0xE000ED00, 0xE000ED78, 0xE000EDF0
_FIRST_LEVEL_CACHE = 0b111
_HALTED, _LOCKED_UP = 1 << 17, 1 << 19
_CTRL_STAT, _DEBUG_POWER_IS_ON = 0x4, 1 << 29


class Chip:
    def __init__(self) -> None:
        self._session: Any = None
        self._port: Any = None
        self._has_core = False

    def attach(
        self, unique_id: str | None, frequency: int, access_port: int | None, target: str | None
    ) -> None:
        self.detach()
        with failing_as("probe_unusable"):
            self._session = new_session(unique_id, frequency, target)
            self._session.open(init_board=False)
        if target is None:
            with failing_as("chip_silent"):
                self._session.target.dp.connect()
        else:
            self._run_connect_sequence()
        with failing_as("chip_closed"):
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
        with transferring(), contextlib.suppress(TransferFaultError):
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

        with transferring(), contextlib.suppress(TransferFaultError):
            return int(self._port.read32(address))
        return None

    def _read(self, address: int, size: int) -> bytes:
        from pyocd.core.memory_interface import MemoryInterface

        # The base class makes each access as wide as its alignment allows. A probe's own
        # method may go byte by byte, and tear a value.
        with transferring(on_fault=self.check):
            return bytes(MemoryInterface.read_memory_block8(self._port, address, size))

    def _write(self, address: int, data: bytes) -> None:
        from pyocd.core.memory_interface import MemoryInterface

        with transferring(on_fault=self.check):
            MemoryInterface.write_memory_block8(self._port, address, data)
            self._port.dp.flush()  # CMSIS-DAP would keep the write for later


def _accesses(address: int, data: bytes) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each bus access that moves `data`."""
    start = 0
    while start < len(data):
        width = next(w for w in (4, 2, 1) if not (address + start) % w and start + w <= len(data))
        yield start, start + width
        start += width
