"""What all transports share: a board that can be swapped, faults, and a plug."""

from abc import ABC, abstractmethod
from typing import Any, Self

from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.faults import Faults


class Transport(ABC):
    """A board on a wire. Use it in a `with` block, or call `start` and `stop`."""

    def __init__(self, board: AnyBoard, faults: Faults | None) -> None:
        #: Assign to it to swap the board while the wire stays up.
        self.board = board
        self.faults = faults or Faults()

    @property
    @abstractmethod
    def link(self) -> dict[str, Any]:
        """The `link` table of a bridge configuration that reaches this board."""

    @property
    @abstractmethod
    def address(self) -> str:
        """Where a host finds the board, in one word."""

    @abstractmethod
    def start(self) -> Self: ...

    @abstractmethod
    def stop(self) -> None:
        """Safe to call twice."""

    def unplug(self) -> None:
        """Take the wire away. The board runs on."""
        self.stop()

    def replug(self, *, reset: bool = False) -> None:
        """Bring the wire back under the same name, unplugging it first if need be."""
        self.unplug()
        if reset:
            self.board.reset()
        self.start()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.stop()
