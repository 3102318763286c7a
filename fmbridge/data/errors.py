"""Why a name or a value was refused."""

from fmbridge.errors import BadArgument, BridgeError, Forbidden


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


def describe(error: BridgeError) -> dict[str, int | str]:
    """Return the error as clients see it. Lite pages read `message`, desktop pages `msg`."""
    return {"code": error.code, "kind": error.kind, "message": str(error), "msg": str(error)}
