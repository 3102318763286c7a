"""Passwords, access levels and feature locks."""

import hashlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from fmbridge.protocol.codes import Level, Status
from fmbridge.protocol.messages import Reply, long_reply
from fmbridge.simulator.request import Refusal, Request


def random_salt() -> bytes:
    return os.urandom(16)


@dataclass(eq=False)
class DriverSession:
    level: int
    salt: bytes = b"\xaa" * 16


class Passwords:
    def __init__(self, passwords: Mapping[int, str], new_salt: Callable[[], bytes]) -> None:
        self._new_salt = new_salt
        #: The lowest level that has a password, or 0.
        self.lowest = min(passwords, default=0)
        self.starting_level = self.lowest - 1 if passwords else Level.FLASH
        self._hashes: dict[int, bytes] = {}
        for level in range(self.starting_level + 1, Level.FLASH + 1):
            password = passwords[max(lower for lower in passwords if lower <= level)]
            self._hashes[level] = hashlib.sha1(password.encode()).digest()

    def challenge(self, request: Request, session: DriverSession) -> Reply:
        level = min(request.u8(), Level.FLASH)
        if level not in self._hashes:
            session.level = level
            return long_reply(b"\0")
        session.salt = self._new_salt()
        return long_reply(b"\1" + session.salt)

    def judge(self, request: Request, session: DriverSession) -> Reply:
        wanted, key, salt = request.u8(), request.take(20), session.salt
        opened = [
            level
            for level, hashed in self._hashes.items()
            if hashlib.sha1(salt + hashed + salt).digest() == key
        ]
        session.level = min(wanted, max(opened, default=self.starting_level))
        if not opened and not self.starting_level:
            raise Refusal(Status.WRONG_PASSWORD)
        return Reply(Status.OK, bytes((session.level,)))


class Locks:
    """Counted locks, each named by its feature and instance."""

    def __init__(self) -> None:
        self._held: dict[tuple[int, int], tuple[DriverSession, int]] = {}

    def change(self, lock: tuple[int, int], session: DriverSession, take: bool) -> None:
        owner, count = self._held.get(lock, (session, 0))
        if owner is not session:
            raise Refusal(Status.BUSY)
        count += 1 if take else -1
        if count > 0:
            self._held[lock] = session, count
        else:
            self._held.pop(lock, None)

    def require(self, lock: tuple[int, int], session: DriverSession) -> None:
        if lock not in self._held or self._held[lock][0] is not session:
            raise Refusal(Status.BUSY)

    def free(self, session: DriverSession) -> None:
        self._held = {lock: held for lock, held in self._held.items() if held[0] is not session}
