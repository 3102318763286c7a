"""Requests for whole blocks. They have no code and no bytes, so no frame can carry one."""

from dataclasses import dataclass

from fmbridge.protocol.commands import Command, WriteMemory
from fmbridge.protocol.spans import Span

#: It leaves room for the outcome in a line of the audit log.
_LONGEST_SUMMARY = 240


class BlockCommand(Command):
    __slots__ = ()

    def spans(self) -> tuple[Span, ...]:
        """Return the addresses that it reads or changes, which all lie in one block."""
        raise NotImplementedError


@dataclass(frozen=True, slots=True)
class ReadBlock(BlockCommand):
    """Fetch a block once. The reply has these parts of it back to back, however long."""

    parts: tuple[Span, ...]
    flash: bool = False
    #: As with READMEM, a part that goes on where the client stopped comes from the same transfer.
    may_resume: bool = False

    def spans(self) -> tuple[Span, ...]:
        return self.parts


@dataclass(frozen=True, repr=False)
class BlockChange(BlockCommand):
    #: For the audit log.
    summary: str

    def __repr__(self) -> str:
        cut = len(self.summary) > _LONGEST_SUMMARY
        return self.summary[:_LONGEST_SUMMARY] + (" ..." if cut else "")


@dataclass(frozen=True, repr=False)
class WriteBlock(BlockChange):
    """Replace the whole block at `address`."""

    address: int
    data: bytes
    flash: bool = False

    def spans(self) -> tuple[Span, ...]:
        return (Span(self.address, len(self.data)),)


@dataclass(frozen=True, repr=False)
class ModifyBlock(BlockChange):
    """Read a block, change it and write it back. The reply has the block as written."""

    writes: tuple[WriteMemory, ...]
    flash: bool = False
    #: Make every check, and stop short of writing.
    rehearsal: bool = False

    def spans(self) -> tuple[Span, ...]:
        return tuple(Span(write.address, len(write.data)) for write in self.writes)


@dataclass(frozen=True, repr=False)
class ResetBlock(BlockChange):
    """Restore a block's factory values, in flash too."""

    span: Span

    def spans(self) -> tuple[Span, ...]:
        return (self.span,)
