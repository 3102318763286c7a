"""Logging a session in with the board's password."""

from fmbridge.errors import WrongPassword
from fmbridge.protocol.codes import Level, Status
from fmbridge.protocol.commands import Auth1, Auth2
from fmbridge.protocol.replies import AUTH_SHA1, password_key
from fmbridge.sharing.session import Session


async def log_in(session: Session, password: str, level: int) -> int:
    """Return the level granted, which can be lower."""
    start = session.require(Level.NONE).starting_level
    reply = await session.request(Auth1(level))
    if reply.status == Status.UNKNOWN_COMMAND:  # the board has no passwords
        return min(level, session.level)
    challenge = reply.require("begin a log-in")
    if challenge[0] == AUTH_SHA1:
        key = password_key(password.encode(errors="replace"), challenge[1:])
        reply = await session.request(Auth2(level, key))
        if reply.status != Status.WRONG_PASSWORD:
            reply.require("finish a log-in")
        if session.level <= start < session.highest_level:
            raise WrongPassword("The board did not accept this password.")
    return session.level
