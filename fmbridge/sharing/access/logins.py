"""Password passthrough: the board judges each key, and the level belongs to who proved it.

A board has one salt and one level, and a wrong or weaker key lowers that level for all. So one salt
stays in use while anyone is logged in or logging in, and after each judgement the strongest key
still in use is sent again.
"""

from time import monotonic

from fmbridge.errors import Forbidden
from fmbridge.protocol.codes import Level, Status
from fmbridge.protocol.commands import Auth1, Auth2
from fmbridge.protocol.messages import Reply, long_reply
from fmbridge.protocol.replies import AUTH_NO_PASSWORD, AUTH_SHA1
from fmbridge.sharing.access.access import Access
from fmbridge.sharing.access.login_throttle import LoginThrottle
from fmbridge.sharing.wire import Wire

#: For how long a log-in left half done keeps a salt that may be dead.
_SUSPECT_SALT_TIME = 3.0


class Logins:
    def __init__(self, wire: Wire, starting_level: Level, throttle: LoginThrottle) -> None:
        self._wire = wire
        self._start = starting_level
        self._throttle = throttle
        #: The board's answer to the AUTH1 that made the current salt.
        self._challenge: Reply | None = None
        self._deadlines: dict[Access, float] = {}
        #: Those whose key is yet to come, and since when.
        self._untried: dict[Access, float] = {}
        #: The last key failed. So would every key, if a reset has made the board forget the salt.
        self._salt_suspect = False
        self._keys: dict[Access, Auth2] = {}
        #: The board's level may differ from the strongest key in use.
        self.unsettled = False

    async def begin(self, client: Access, command: Auth1) -> Reply:
        if self._start == Level.FLASH:
            return Reply(Status.UNKNOWN_COMMAND)
        if command.level <= self._start:
            self.depart(client)
            client.grant(Level(command.level))
            client.audit(f"log-out to level {command.level}")
            await self.settle()
            return long_reply(bytes([AUTH_NO_PASSWORD]))
        self._throttle.check(client.peer)
        if self._keys:
            await self.verify()  # after an unnoticed reset, the salt would be a dead one
        now = monotonic()
        self._deadlines = {s: t for s, t in self._deadlines.items() if t > now and s is not client}
        self._untried = {s: t for s, t in self._untried.items() if s in self._deadlines}
        awaited = any(
            now - asked_at < _SUSPECT_SALT_TIME or not self._salt_suspect
            for asked_at in self._untried.values()
        )
        if self._challenge is None or not (self._keys or awaited):
            self._salt_suspect = False
            self._challenge = None
            self._deadlines.clear()
            reply = await self._wire.request(command)
            if reply.data[:1] != bytes([AUTH_SHA1]):
                self.unsettled |= reply.ok
                return reply
            self._challenge = reply
        self._deadlines[client] = now + client.limits.login_time
        self._untried[client] = now
        return self._challenge

    async def finish(self, client: Access, command: Auth2) -> Reply:
        if self._start == Level.FLASH:
            return Reply(Status.UNKNOWN_COMMAND)
        # A bridge above us sends its key again without AUTH1, as we do.
        if client not in self._keys and self._deadlines.get(client, 0) < monotonic():
            raise Forbidden("AUTH2 must follow this client's own AUTH1. Start the log-in again.")
        if command.level <= self._start:  # the board would judge the key all the same
            raise Forbidden(f"Level {command.level} has no password. Ask for it with AUTH1 alone.")
        if command != self._keys.get(client):
            self._throttle.check(client.peer)
        self.unsettled = True
        reply = await self._wire.request(command)
        if reply.ok or reply.status == Status.WRONG_PASSWORD:
            granted = min(reply.data[0], command.level) if reply.ok else self._start
            reply = self._judge(client, command, granted) or reply
        await self.settle()
        return reply

    def lend(self, own: Access) -> None:
        """Let a session of the bridge's own share the strongest log-in, and outlast it."""
        if (key := self._strongest_key()) is not None:
            self._keys[own] = key
            own.grant(Level(key.level))

    def depart(self, client: Access) -> None:
        self._deadlines.pop(client, None)
        self._untried.pop(client, None)
        self.unsettled |= self._keys.pop(client, None) is not None

    async def verify(self) -> bool:
        """Put the board at the level it should have. False: it was reset; all are logged out."""
        self.unsettled |= self._start != Level.FLASH
        return await self.settle()

    async def verify_keys(self) -> bool:
        """The board may have been reset. With no key to try the salt on, it is given up."""
        if not self._keys:
            self.log_everyone_out()
            return True
        return await self.verify()

    async def settle(self) -> bool:
        if not self.unsettled:
            return True
        key = self._strongest_key()
        reply = await self._wire.request(key or Auth1(self._start))
        if reply.status == Status.BUSY:  # a bridge further down is slowing us; try at the next beat
            return True
        self.unsettled = False
        if key is None or reply == Reply(Status.OK, bytes([key.level])):
            return True
        self.log_everyone_out()
        return False

    def log_everyone_out(self) -> None:
        for client in self._keys:
            client.grant(None)
        self.unsettled |= bool(self._keys)
        self._keys.clear()
        self._deadlines.clear()
        self._challenge = None

    def _strongest_key(self) -> Auth2 | None:
        return max(self._keys.values(), key=lambda key: key.level, default=None)

    def _judge(self, client: Access, command: Auth2, granted: int) -> Reply | None:
        """Record the board's verdict. Return the reply if it differs from the board's."""
        self._salt_suspect = granted <= self._start
        if self._salt_suspect:
            self._throttle.count_wrong(client.peer)
            client.audit(f"wrong password for level {command.level}")
        else:
            client.audit(f"log-in at level {granted}")
        level = Level(min(granted, client.highest_level))
        self._keys.pop(client, None)
        self._untried.pop(client, None)
        if level > self._start:
            self._keys[client] = Auth2(level, command.key)
        self._deadlines[client] = monotonic() + client.limits.login_time
        client.grant(level)
        return Reply(Status.OK, bytes([level])) if level != granted else None
