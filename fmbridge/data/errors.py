"""Why a name or a value was refused."""

import asyncio
from collections.abc import Iterable

from fmbridge.errors import BadArgument, BridgeError, Forbidden

_WORDED_AT_ONCE = 8


class UnknownSymbol(BadArgument):
    kind = "unknown_symbol"


class AmbiguousSymbol(BadArgument):
    kind = "ambiguous_symbol"


class BadPath(BadArgument):
    """The symbol exists, but the rest of the path does not fit its type."""

    kind = "bad_path"


class BadValue(BadArgument):
    """A value of the wrong kind, such as 1.5 for an integer."""

    kind = "bad_value"


class ValueOutOfRange(BadArgument):
    kind = "out_of_range"


class BadScale(BadArgument):
    """A scale is zero, not a number, or not to be had."""

    kind = "bad_scale"


class NotSetUp(BadArgument):
    """A scope, recorder or pipe was used before its set-up, or has lost it."""

    kind = "not_set_up"


class NotWritable(Forbidden):
    kind = "not_writable"


class ElfMismatch(Forbidden):
    kind = "elf_mismatch"


class BadElf(BridgeError):
    kind = "bad_elf"
    lite_code = 0


async def word_errors(results: Iterable[object]) -> None:
    """Call this before describing many errors. Each suggestion takes a while, so it gives way."""
    errors = (each for each in results if isinstance(each, BridgeError))
    for number, error in enumerate(errors, 1):
        str(error)
        if not number % _WORDED_AT_ONCE:
            await asyncio.sleep(0)


def describe(error: BridgeError) -> dict[str, int | str]:
    """Return the error as clients see it. Lite pages read `message`, desktop pages `msg`."""
    return {"code": error.code, "kind": error.kind, "message": str(error), "msg": str(error)}
