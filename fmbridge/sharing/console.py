"""The text that a board prints between its replies."""

import codecs
from typing import NamedTuple

MOST_CHARACTERS = 65536


class Excerpt(NamedTuple):
    text: str
    #: Where to read on from.
    position: int
    #: Characters that were asked for, and are no longer kept.
    lost: int


class Console:
    """Keeps the latest text. A position counts characters since the board was first served."""

    def __init__(self) -> None:
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._text = ""
        self._end = 0

    def add(self, data: bytes) -> None:
        text = self._decoder.decode(data)
        self._end += len(text)
        self._text += text
        if len(self._text) > 2 * MOST_CHARACTERS:  # not at each line, which would copy it all
            self._text = self._text[-MOST_CHARACTERS:]

    def read(self, position: int) -> Excerpt:
        """A position beyond the end is from before a restart, and gets all that is kept."""
        wanted = self._end - position if position <= self._end else self._end
        size = min(wanted, MOST_CHARACTERS)
        return Excerpt(self._text[len(self._text) - size :], self._end, wanted - size)
