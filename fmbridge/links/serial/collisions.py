"""Whether text that arrived behind a reply may really have been inside it.

Text inside a reply ends the frame early, and 1 such frame in 256 passes its check. The rest of the
text and the reply's true end then follow as a *surplus*. So we try each way of cutting one run of
text out of frame and surplus together. If another frame passes the check, either may be the reply.
"""

from collections.abc import Callable
from enum import Enum, auto
from itertools import pairwise

from fmbridge.protocol.serial_framing import TEXT, is_text

#: Bounds the time that a long reply takes.
_MOST_CUTS = 2000


class Collision(Enum):
    #: No run of text can have been inside.
    RULED_OUT = auto()
    #: Only if more text followed the reply's true end. A few equal readings rule that out.
    UNLIKELY = auto()
    POSSIBLE = auto()


def may_hide_text(message: bytes) -> bool:
    """Say whether text can have overwritten part of it. A check finds any one wrong byte."""
    return any(first in TEXT and second in TEXT for first, second in pairwise(message))


def judge(message: bytes, surplus: bytes, intact: Callable[[bytes], bool]) -> Collision:
    """`message` has passed `intact`. `surplus` is all that came between it and the next reply."""
    surplus = surplus.replace(b"++", b"+")
    whole, size = message + surplus, len(message)

    def another_passes(start: int, length: int) -> bool:
        other = whole[:start] + whole[start + length : size + length]
        return other != message and intact(other)

    if not is_text(surplus):
        inside = any(another_passes(start, len(surplus)) for start in range(1, size))
        return Collision.POSSIBLE if inside else Collision.UNLIKELY
    cuts = []  # where a run of text starts, and how much of it may have been put in
    run = len(surplus)
    for start in reversed(range(1, size)):
        run = run + 1 if message[start] in TEXT else 0
        cuts.append((start, min(run, len(surplus))))
    if any(longest == len(surplus) and another_passes(start, longest) for start, longest in cuts):
        return Collision.POSSIBLE
    if sum(longest for _, longest in cuts) > _MOST_CUTS:
        return Collision.UNLIKELY
    shorter = ((start, length + 1) for start, longest in cuts for length in range(longest))
    inside = any(another_passes(start, length) for start, length in shorter)
    return Collision.UNLIKELY if inside else Collision.RULED_OUT
