"""All that is shared on one firmware, and which part answers each request.

New firmware gets a new `Features`, which is how every scope, lease and level is dropped at once.
"""

from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

from fmbridge.errors import BoardRefused, Busy, Malformed, NoReply, OutcomeUnknown, PasswordNeeded
from fmbridge.protocol import commands as c
from fmbridge.protocol.board_info import FLAG_REMOTE_ACCESS, BoardInfo, encode_item
from fmbridge.protocol.codes import Feature, Level, Status
from fmbridge.protocol.messages import OK, Reply, long_reply
from fmbridge.protocol.parsing import parse
from fmbridge.protocol.spans import Span
from fmbridge.sharing.access.login_throttle import LoginThrottle
from fmbridge.sharing.access.logins import Logins
from fmbridge.sharing.access.memory_map import MemoryMap
from fmbridge.sharing.access.policy import BoardRules
from fmbridge.sharing.board_locks import BoardLocks, FeatureKey
from fmbridge.sharing.features.app_commands import SLOT, AppCommands
from fmbridge.sharing.features.client_scopes import ClientScopes
from fmbridge.sharing.features.leases import Leases
from fmbridge.sharing.features.pipes import Pipes
from fmbridge.sharing.features.recorders import Recorders
from fmbridge.sharing.features.resources import Resources
from fmbridge.sharing.reads.board_scopes import BoardScopes
from fmbridge.sharing.reads.gatherer import Gatherer
from fmbridge.sharing.wire import Wire

if TYPE_CHECKING:
    from fmbridge.sharing.session import Session

_DISCOVERY_VERSION = 1
_DISCOVERY_HEADER = 3
_HIGHEST_PIPE_PORT = 127


class Features:
    def __init__(
        self, wire: Wire, info: BoardInfo, rules: BoardRules, throttle: LoginThrottle
    ) -> None:
        self.info = info
        #: The configuration as clients see it.
        self.config = dict(info.config, SC=max(1, info.number("SC")))
        if rules.local_only:
            self.config["F1"] = info.number("F1") & ~FLAG_REMOTE_ACCESS
        #: False once the board has called a masked write unknown.
        self.masked_writes = True
        self._wire = wire
        self.memory = MemoryMap(info, rules)
        self._board_locks = locks = BoardLocks(wire, info.may_need_locks)
        self._board_scopes = BoardScopes(wire, info, locks, self._scope_was_lost)
        self.gatherer = Gatherer(wire, info, self._board_scopes)
        self.scopes = ClientScopes(
            int(self.config["SC"]), self.memory, self._board_scopes, self.gatherer
        )
        self.leases = Leases(locks)
        self.recorders = Recorders(wire, self.leases, locks, info.number("RC"))
        self._pipes = Pipes(self.leases, locks, info.mtu)
        self._app_commands = AppCommands(wire, self.leases, locks)
        self._resources = Resources(wire, info, self.memory)
        self.logins = Logins(wire, info.starting_level, throttle)
        #: Clients ask for the same few things again and again, and this is on every read's path.
        self.plain_span = lru_cache(maxsize=1024)(self._plain_span)
        wire.on_locked_out = self._was_locked_out

    def answer_locally(self, session: "Session", command: c.Command) -> Reply | None:
        """Return the reply to a request that needs no turn on the wire."""
        match command:
            case c.Ping():
                return OK
            case c.GetConfig(name) if name in self.config:
                return long_reply(encode_item(name, self.config[name]))
            case c.GetConfig():
                return Reply(Status.ACCESS_DENIED)
            case c.Discover():
                room = min(self.info.mtu, 255) - _DISCOVERY_HEADER
                text = encode_item("", self.config.get("NM", ""))[1:][:room]
                transport = 1 if session.peer.transport == "udp" else 2
                return Reply(Status.OK, bytes([_DISCOVERY_VERSION, transport, len(text)]) + text)
        return None

    def _plain_span(self, read: c.Command | tuple[int, bytes]) -> Span | None:
        """Return what a request reads, if that is plain memory. Raise if it may not be read."""
        command = parse(*read) if isinstance(read, tuple) else read
        if not isinstance(command, c.ReadMemory | c.ReadRelative):
            return None
        span = self._absolute(command)
        return span if self.memory.is_plain(span) else None

    def _absolute(self, command: c.ReadMemory | c.ReadRelative) -> Span:
        """Return what a read asks for, or raise if it may not be read in one request."""
        if isinstance(command, c.ReadMemory):
            span = Span(command.address, command.size)
        elif (base := self.info.base_address) is None:
            raise Malformed("This board has no base address.", Status.UNKNOWN_COMMAND)
        else:
            span = Span(base + command.offset, command.size)
        if span.size > self.info.mtu:
            message = f"One request reads at most {self.info.mtu} bytes."
            raise Malformed(message, Status.REPLY_TOO_LONG)
        self.memory.check(span)
        return span

    async def run(self, session: "Session", command: c.Command) -> Reply:  # noqa: C901 - a flat table
        """Carry out a request that the session has admitted."""
        match command:
            case c.ReadMemory() | c.ReadRelative():
                return await self.read_unshared(session, self._absolute(command))
            case c.SetScope():
                return self.scopes.set_up(session, command)
            case c.ReadScope():
                slots = self.scopes.prepare_read(session, command)
                return slots if isinstance(slots, Reply) else await self.scopes.sample(slots)
            case c.SetRecorder():
                return await self.recorders.set_up(session, command)
            case c.GetRecorder():
                return await self.recorders.query(session, command)
            case c.Pipe():
                return await self._use_pipe(session, command)
            case c.SendAppCommand():
                return await self._app_commands.send(session, command)
            case c.GetAppStatus():
                return await self._app_commands.status(session)
            case c.GetAppData(size) if size > self.info.mtu:
                return Reply(Status.REPLY_TOO_LONG)
            case c.GetAppData():
                return await self._app_commands.data(session, command)
            case c.ResourceCommand():
                return await self._resources.use(command)
            case c.Auth1():
                return await self.logins.begin(session, command)
            case c.Auth2():
                return await self.logins.finish(session, command)
            case c.FeatureLock():
                return await self._lock(session, command)
        return await self._wire.request(command, session.id)

    async def read_unshared(self, session: "Session", span: Span) -> Reply:
        self.recorders.check_fetch(session, span)
        volatile = not self.memory.is_plain(span)
        return await self.gatherer.read_one(span, session.id, volatile=volatile)

    def depart(self, session: "Session") -> None:
        parts = (self.scopes, self.recorders, self._pipes, self._app_commands, self.logins)
        for part in (*parts, self.leases):
            part.depart(session)

    async def clean_up(self) -> None:
        """Finish what departed clients left behind. Whatever fails is tried again next time."""
        with suppress(NoReply, OutcomeUnknown, Busy, BoardRefused):
            await self._app_commands.clean_up()
        with suppress(NoReply, OutcomeUnknown):
            await self._board_locks.clean_up(self._is_in_use)
        with suppress(NoReply):
            await self.logins.settle()

    async def after_outage(self) -> bool:
        """The board may have been reset. Return False if that has logged anyone out."""
        self._board_scopes.forget()
        self._board_locks.invalidate()
        self._pipes.after_reset()
        return await self.logins.verify_keys()

    async def _scope_was_lost(self) -> None:
        self._wire.heartbeat_due = True  # a reset may have come with new firmware
        if not await self.after_outage() and self.info.starting_level < Level.READ:
            raise PasswordNeeded("The board was reset. Log in again.")

    async def _was_locked_out(self) -> bool:
        self._wire.heartbeat_due = True
        return await self.after_outage() and await self.logins.verify()

    def _is_in_use(self, key: FeatureKey) -> bool:
        return self.leases.holder(key) is not None or (key == SLOT and self._app_commands.pending)

    async def _use_pipe(self, session: "Session", command: c.Pipe) -> Reply:
        try:
            return await self._pipes.exchange(session, command)
        except BoardRefused as refusal:
            return Reply(refusal.status)

    async def _lock(self, session: "Session", command: c.FeatureLock) -> Reply:
        instances = {
            Feature.SCOPE: range(int(self.config["SC"])),
            Feature.RECORDER: range(self.info.number("RC")),
            Feature.APP_COMMANDS: range(1),
            Feature.FLASH: range(1),
            Feature.PIPE: range(1, _HIGHEST_PIPE_PORT + 1),
        }
        if command.feature not in instances:
            return Reply(Status.NO_SUCH_FEATURE)
        feature, instance = key = Feature(command.feature), command.instance
        if instance not in instances[feature]:
            return Reply(Status.NO_SUCH_FEATURE)
        if feature is Feature.SCOPE:
            return OK  # each client has scopes of its own
        if feature in (Feature.APP_COMMANDS, Feature.FLASH) and session.highest_level < Level.WRITE:
            return OK  # it can never use them, so it may not keep anyone from stopping a motor
        if not command.lock:
            self.leases.unlock(session, key)
            return OK
        try:
            await self._take(session, feature, instance)
        except BoardRefused as refusal:
            absent = refusal.status in (Status.PIPE_ERROR, Status.UNKNOWN_COMMAND)
            return Reply(Status.NO_SUCH_FEATURE if absent else refusal.status)
        self.leases.lock(key)
        return OK

    async def _take(self, session: "Session", feature: Feature, instance: int) -> None:
        if feature is Feature.RECORDER:
            await self.recorders.take(session, instance)
        elif feature is Feature.PIPE:
            await self._pipes.take(session, instance)
        elif feature is Feature.APP_COMMANDS:
            await self._app_commands.take(session)
        else:
            await self.leases.take(session, (feature, instance))
