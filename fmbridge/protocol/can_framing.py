"""Framing on CAN, alike in both generations: a message in fragments, each after a control byte."""

from fmbridge.errors import DamagedReply

TOGGLE = 0x80
TO_BOARD = 0x40
FIRST = 0x20
LAST = 0x10
SPECIAL = 0x08
#: Message bytes in this fragment. In v4, 0 means all that follow the control byte.
LENGTH = 0x07

DEFAULT_ID = 0x7AA
CLASSIC_ROOM = 7
#: A fragment must fill a CAN-FD frame exactly, since padding would count as data.
_FD_ROOMS = (63, 47, 31, 23, 19, 15, 11)
_LONGEST_MESSAGE = 258

#: Transport command 0. No board has it, so both generations do nothing and answer 0x81.
FENCE = bytes((TO_BOARD | FIRST | LAST | SPECIAL | 3, 0, 0, 0))


def split(message: bytes, *, fd: bool = False, at_least_two: bool = False) -> list[bytes]:
    """Return the frames of a request.

    CAN can deliver a frame twice. A board runs a doubled whole request twice, but not a doubled
    first or last fragment: hence `at_least_two`.
    """
    frames: list[bytes] = []
    position = 0
    while position < len(message):
        left = len(message) - position - (at_least_two and not frames)
        size = min(left, CLASSIC_ROOM)
        if fd:
            size = next((room for room in _FD_ROOMS if room <= left), size)
        control = TO_BOARD | (size if size <= CLASSIC_ROOM else 0)
        control |= (TOGGLE if len(frames) % 2 else 0) | (0 if frames else FIRST)
        control |= LAST if position + size == len(message) else 0
        frames.append(bytes((control,)) + message[position : position + size])
        position += size
    return frames


def is_from_board(frame: bytes) -> bool:
    return bool(frame) and not frame[0] & TO_BOARD


class Assembler:
    """Joins a board's fragments. `abandoned` counts the messages that another one cut short."""

    def __init__(self) -> None:
        self.abandoned = 0
        self._message: bytes | None = None
        self._toggle = 0

    def reset(self) -> None:
        self.abandoned += self._message is not None
        self._message = None

    def feed(self, frame: bytes) -> bytes | None:
        """Return the message once it is whole. Raise DamagedReply at a fragment out of place."""
        control = frame[0]
        if control & FIRST:
            self.reset()
            self._message, self._toggle = b"", 0
        so_far, self._message = self._message, None
        if so_far is None or control & TOGGLE != self._toggle:
            raise DamagedReply("A CAN frame of the reply was lost, doubled or out of order.")
        size = control & LENGTH or len(frame) - 1
        if size >= len(frame) or len(so_far) + size > _LONGEST_MESSAGE:
            raise DamagedReply("A CAN frame of the reply has a wrong length.")
        message = so_far + frame[1 : 1 + size]
        if control & LAST:
            return message
        self._message, self._toggle = message, self._toggle ^ TOGGLE
        return None
