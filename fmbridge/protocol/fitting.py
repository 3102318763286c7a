"""Making a request fit a board's buffer."""

from dataclasses import replace

from fmbridge.errors import Malformed
from fmbridge.protocol import commands as c
from fmbridge.protocol.codes import Status
from fmbridge.protocol.leb128 import uleb
from fmbridge.protocol.spans import Span

#: With its framing and a few doubled bytes, this fits the 32-byte queue of FMSTR_SHORT_INTR. A
#: board whose main loop is slow loses a longer request in silence, whatever its MTU.
SHORT_PAYLOAD = 23


def fit(command: c.Command, longest_payload: int) -> list[c.Command]:
    """Return requests that do the same and fit. Raise Malformed if there are none."""
    excess = len(command.payload()) - longest_payload
    if excess <= 0:
        return [command]
    match command:
        case c.WriteMemory():
            return [*fit_write(command, longest_payload)]
        case c.SetUp():
            return [*_split_set_up(command, longest_payload)]
        case c.Pipe() | c.WriteResource():  # their replies say how many bytes were taken
            return [replace(command, data=command.data[:-excess])]
    status = Status.BAD_BUFFER if isinstance(command, c.SendAppCommand) else Status.REQUEST_TOO_LONG
    raise Malformed(f"The request is {excess} bytes too long for this board.", status)


def fit_write(write: c.WriteMemory, longest_payload: int) -> list[c.WriteMemory]:
    header = 1 + len(uleb(write.address + len(write.data))) + len(uleb(longest_payload))
    room = longest_payload - header
    return split_write(write, room if write.mask is None else room // 2)


def split_write(write: c.WriteMemory, longest_data: int) -> list[c.WriteMemory]:
    """Cut data and mask alike, at aligned addresses."""
    pieces = []
    for span in Span(write.address, len(write.data)).pieces(longest_data):
        part = slice(span.address - write.address, span.end - write.address)
        mask = None if write.mask is None else write.mask[part]
        pieces.append(c.WriteMemory(span.address, write.data[part], mask, write.flash))
    return pieces


def _split_set_up(command: c.SetUp, longest_payload: int) -> list[c.SetUp]:
    groups: list[list[c.Operation]] = []
    room = 0
    for operation in command.operations:
        size = len(operation.encode())
        if size > room:
            groups.append([])
            room = longest_payload - 1
        groups[-1].append(operation)
        room -= size
    return [replace(command, operations=tuple(group)) for group in groups]
