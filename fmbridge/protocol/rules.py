"""One table of what each request needs and does."""

from enum import Enum, auto
from typing import NamedTuple

from fmbridge.protocol import blocks
from fmbridge.protocol import commands as c
from fmbridge.protocol.codes import Level
from fmbridge.protocol.messages import LONG

#: The reply is as long as the request's `size` field says.
SIZED = -2


class RetryPolicy(Enum):
    """What happens when the same request runs twice in a row."""

    SAFE = auto()
    SAFE_IN_PLAIN_MEMORY = auto()
    #: A pipe's toggle marks the repeat, but a reset in between makes the board forget it.
    SAFE_UNLESS_RESET = auto()
    #: It does no harm, but would be lost again.
    USELESS = auto()
    UNSAFE = auto()


class Rule(NamedTuple):
    reply_size: int
    level: Level
    retry: RetryPolicy


RULES: dict[type[c.Command], Rule] = {
    c.Ping: Rule(0, Level.NONE, RetryPolicy.SAFE),
    c.Discover: Rule(LONG, Level.NONE, RetryPolicy.SAFE),
    c.GetConfig: Rule(LONG, Level.NONE, RetryPolicy.SAFE),
    c.ReadMemory: Rule(SIZED, Level.READ, RetryPolicy.SAFE_IN_PLAIN_MEMORY),
    c.ReadRelative: Rule(SIZED, Level.READ, RetryPolicy.SAFE_IN_PLAIN_MEMORY),
    c.WriteMemory: Rule(0, Level.WRITE, RetryPolicy.UNSAFE),
    c.SetRecorder: Rule(0, Level.READ, RetryPolicy.UNSAFE),  # a second start discards a capture
    c.GetRecorder: Rule(LONG, Level.READ, RetryPolicy.SAFE),
    c.SetScope: Rule(0, Level.READ, RetryPolicy.SAFE),
    c.ReadScope: Rule(SIZED, Level.READ, RetryPolicy.SAFE_IN_PLAIN_MEMORY),
    c.Pipe: Rule(LONG, Level.READ, RetryPolicy.SAFE_UNLESS_RESET),
    c.GetTsaInfo: Rule(LONG, Level.READ, RetryPolicy.SAFE),
    c.GetStringLength: Rule(LONG, Level.READ, RetryPolicy.SAFE),
    c.Auth1: Rule(LONG, Level.NONE, RetryPolicy.SAFE),  # only the last salt counts
    c.Auth2: Rule(1, Level.NONE, RetryPolicy.SAFE),
    c.ReadResource: Rule(LONG, Level.READ, RetryPolicy.SAFE),
    c.WriteResource: Rule(LONG, Level.WRITE, RetryPolicy.UNSAFE),
    c.ControlResource: Rule(LONG, Level.WRITE, RetryPolicy.UNSAFE),
    c.GetPipe: Rule(LONG, Level.READ, RetryPolicy.SAFE),
    c.SendAppCommand: Rule(0, Level.WRITE, RetryPolicy.UNSAFE),
    c.GetAppStatus: Rule(1, Level.READ, RetryPolicy.SAFE),
    c.GetAppData: Rule(LONG, Level.READ, RetryPolicy.SAFE),
    c.FeatureLock: Rule(0, Level.READ, RetryPolicy.UNSAFE),  # locks are counted
}
#: With the bridge's own requests, which no frame can carry.
_ALL_RULES = RULES | {
    blocks.ReadBlock: Rule(LONG, Level.READ, RetryPolicy.UNSAFE),  # a read can empty a block
    blocks.WriteBlock: Rule(0, Level.WRITE, RetryPolicy.UNSAFE),
    blocks.ModifyBlock: Rule(LONG, Level.WRITE, RetryPolicy.UNSAFE),
    blocks.ResetBlock: Rule(0, Level.FLASH, RetryPolicy.UNSAFE),
}

_READS = (c.ReadMemory, c.ReadRelative, c.ReadScope)


def reply_size(command: c.Command) -> int:
    """Return the number of data bytes in a successful reply, or LONG if the reply says."""
    return command.size if isinstance(command, _READS) else _ALL_RULES[type(command)].reply_size


def level_needed(command: c.Command) -> Level:
    if isinstance(command, c.Pipe) and command.data:
        return Level.WRITE
    return _ALL_RULES[type(command)].level


def is_change(command: c.Command) -> bool:
    """Say whether it matters when, and whether, this request runs."""
    return level_needed(command) > Level.READ or retry_policy(command) is RetryPolicy.UNSAFE


def retry_policy(command: c.Command) -> RetryPolicy:
    """Return what the table says, or SAFE where this request escapes the table's proviso."""
    if isinstance(command, _READS) and not command.volatile:
        return RetryPolicy.SAFE
    if isinstance(command, c.SetScope) and command.once:
        return RetryPolicy.USELESS
    if isinstance(command, c.Pipe) and not command.data:
        return RetryPolicy.SAFE
    return _ALL_RULES[type(command)].retry
