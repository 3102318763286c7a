"""Bare memory behind a debug probe, with no driver on the board."""

from fmbridge.errors import LinkError, OutcomeUnknown
from fmbridge.links.base import Watcher
from fmbridge.links.probes.probe import BusFault, Probe
from fmbridge.links.settings import ProbeSettings
from fmbridge.protocol.board_info import DIRECT_BDM_NAME, FLAG_REMOTE_ACCESS, BoardInfo
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import Command, ReadMemory, WriteMemory
from fmbridge.protocol.messages import OK, Reply

_INFO = BoardInfo(
    {
        "MTU": 240,
        "VS": "none",
        "NM": DIRECT_BDM_NAME,
        "DS": "Memory through a debug probe",
        "BD": "",
        "F1": FLAG_REMOTE_ACCESS,  # no firmware is there to say otherwise
        "RC": 0,
        "SC": 0,
        "PV": 4,
        "PC": 0,
    },
    protocol="bdm",
    emulates_masks=True,
    falls_silent=False,
)


class BdmTarget:
    def __init__(self, settings: ProbeSettings) -> None:
        self._probe = Probe(settings)
        self._watcher = Watcher()

    @property
    def description(self) -> str:
        return f"memory through {self._probe.settings}"

    def watch(self, watcher: Watcher) -> None:
        self._watcher = watcher

    async def connect(self) -> BoardInfo:
        await self._probe.attach()
        await self.heartbeat()
        return _INFO

    async def heartbeat(self) -> None:
        await self._probe.check()

    async def request(self, command: Command, client: int = 0) -> Reply:
        try:
            if isinstance(command, ReadMemory):
                return Reply(Status.OK, await self._probe.read(command.address, command.size))
            if isinstance(command, WriteMemory):
                return await self._write(command)
        except BusFault as fault:
            if fault.midway:
                raise OutcomeUnknown(f"{fault} Part of the write may have run.") from fault
            return Reply(Status.ACCESS_DENIED)
        return Reply(Status.UNKNOWN_COMMAND)

    async def close(self) -> None:
        await self._probe.close()

    async def _write(self, write: WriteMemory) -> Reply:
        self._probe.require_attached()
        self._watcher.before_change()
        try:
            await self._probe.write(write.address, write.data, write.mask)
        except LinkError as error:
            raise OutcomeUnknown(f"{error} The write may or may not have run.") from error
        return OK
