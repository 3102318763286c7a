"""A board behind a debug probe, which pyOCD reaches as `remote:127.0.0.1:PORT`."""

import os
from collections import deque
from pathlib import Path
from typing import Any, Self

from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.faults import Faults
from fmbridge.simulator.memory import Crash
from fmbridge.simulator.transports.base import Transport
from fmbridge.simulator.transports.mailbox import DriverMailbox, install_mailbox

_FROM_END_OF_RAM = 0x1000


class ProbeSimulator(Transport):
    """With `mailbox` false there is only the firmware's memory, and no driver to talk to.

    `chip` is "cortex-m4", "cortex-m7" (with its data cache on) or "s32k344".
    """

    def __init__(
        self,
        board: AnyBoard,
        *,
        mailbox: bool = True,
        mailbox_address: int | None = None,
        port: int = 0,
        chip: str = "cortex-m4",
        faults: Faults | None = None,
    ) -> None:
        try:
            from fmbridge.simulator.transports.swd import SimulatedChip, SimulatedProbe
        except ImportError as error:
            raise ImportError("A probe needs pyOCD: pip install '.[probe]'") from error
        super().__init__(board, faults)
        ram = board.firmware.ram
        default_address = ram.start + ram.size - _FROM_END_OF_RAM
        self.mailbox_address = (mailbox_address or default_address) if mailbox else None
        self.port = port
        #: Its `disturbances` lists every halt and reset. Its `halted` and `locked_up` can be set.
        self.chip = SimulatedChip(self, chip)
        self._target = {"target": chip} if self.chip.model.has_gate else {}
        #: Clear its `powered` for a target that does not answer.
        self.probe = SimulatedProbe(self.chip)
        #: The latest bus accesses: "read" or "write", address, size.
        self.accesses: deque[tuple[str, int, int]] = deque(maxlen=10_000)
        self._server: Any = None
        self._mailbox: DriverMailbox | None = None
        self._resets = 0
        self._current_mailbox()

    @property
    def address(self) -> str:
        return f"remote:127.0.0.1:{self.port}"

    @property
    def link(self) -> dict[str, Any]:
        link = {"kind": "bdm", "probe": self.address, **self._target}
        if self.mailbox_address is None:
            return link
        return {**link, "kind": "pdbdm", "address": self.mailbox_address}

    def start(self) -> Self:
        from pyocd.core.session import Session
        from pyocd.probe.tcp_probe_server import DebugProbeServer

        self.probe.plugged = True
        if self._server is None:
            here = str(Path.cwd())  # a Session changes to its project directory
            options = Session(None, no_config=True, project_dir=here, user_script=os.devnull)
            server = DebugProbeServer(options, self.probe, port=self.port, serve_local_only=True)
            server._server.daemon_threads = True  # or a client that stays would keep us alive
            self.port = server._server.socket.getsockname()[1]
            server.start()
            self._server = server
        return self

    def stop(self) -> None:
        self.probe.plugged = False
        server, self._server = self._server, None
        if server is not None:
            server.stop()
            server._server.socket.close()

    def unplug(self) -> None:
        """Pull the probe's USB cable."""
        self.probe.plugged = False

    def reset_chip(self) -> None:
        """Restart the firmware, by a reset that also clears the debug port's power request."""
        self.board.reset()
        self.probe.reset_debug_port()

    def load(self, address: int, size: int) -> bytes:
        board = self.board
        with board.lock:
            self.accesses.append(("read", address, size))
            if (mailbox := self._current_mailbox()) is not None and self.chip.running:
                mailbox.poll(self.faults)
            return board.read(address, size)

    def store(self, address: int, data: bytes) -> None:
        board = self.board
        with board.lock:
            self.accesses.append(("write", address, len(data)))
            mailbox = self._current_mailbox()
            if not board.firmware.memory.region(address, len(data)).writable:
                raise Crash(f"{address:#x} is flash")
            board.write(address, data)
            if mailbox is not None and address <= mailbox.state_address < address + len(data):
                mailbox.state_written()
                if self.chip.running:  # at once, to catch a host that sets the state too early
                    mailbox.poll(self.faults)

    def _current_mailbox(self) -> DriverMailbox | None:
        board, mailbox = self.board, self._mailbox
        stale = mailbox is None or mailbox.board is not board or self._resets != board.resets
        if stale and self.mailbox_address is not None:
            self._mailbox, self._resets = install_mailbox(board, self.mailbox_address), board.resets
        return self._mailbox
