"""Boards on a CAN or CAN-FD bus."""

import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from fmbridge.simulator.board import AnyBoard
from fmbridge.simulator.faults import Faults
from fmbridge.simulator.transports.can_node import CanNode
from fmbridge.simulator.transports.can_ports import BusPort, CanFrame, SlcanPort
from fmbridge.simulator.transports.messages import DEBUG_FRAME_PERIOD, debug_frame
from fmbridge.simulator.transports.quirks import Quirks
from fmbridge.simulator.transports.threaded import ThreadedTransport


class CanSimulator(ThreadedTransport):
    """Joins the bus that `bus` describes to python-can, or without it plays an slcan adapter.

    `addressing` is `command_id`, `response_id`, `extended` and `fd`. Of the `quirks`, CAN has
    `deaf_after_open`, `deaf_after_reply`, and `poll_period` for a board with one receive buffer.
    """

    def __init__(
        self,
        board: AnyBoard,
        symlink: str | Path | None = None,
        *,
        bus: Mapping[str, Any] | None = None,
        faults: Faults | None = None,
        quirks: Quirks | None = None,
        **addressing: Any,
    ) -> None:
        super().__init__(board, faults)
        self.quirks = quirks or Quirks()
        self._looked_at = 0.0
        self._symlink = None if symlink is None else Path(symlink).absolute()
        self._bus = bus
        self._nodes = [CanNode(board, **addressing)]

    @property
    def address(self) -> str:
        return self._port.channel

    @property
    def link(self) -> dict[str, Any]:
        return self._link(self._nodes[0])

    def add_board(self, board: AnyBoard, **addressing: Any) -> dict[str, Any]:
        """Put another board on the running bus, and return its `link`."""
        self._nodes.append(node := CanNode(board, **addressing))
        return self._link(node)

    def send(self, identifier: int, data: bytes, *, extended: bool = False) -> None:
        """Put a foreign frame on the bus, at once."""
        self._port.send([CanFrame(identifier, data, extended, len(data) > 8)])

    def _link(self, node: CanNode) -> dict[str, Any]:
        slcan = {
            "interface": "slcan",
            "channel": str(self._symlink or self.address),
            "sleep_after_open": 0,
        }
        options = dict(self._bus or slcan)
        link = {"kind": "can", "interface": options.pop("interface")}
        link |= {"channel": options.pop("channel"), "bitrate": options.pop("bitrate", 500000)}
        options.pop("fd", None)
        addressing = ("command_id", "response_id", "extended", "fd")
        link |= {key: getattr(node, key) for key in addressing}
        return link | ({"options": options} if options else {})

    def _open(self) -> None:
        self._port = BusPort(self._bus) if self._bus else SlcanPort(self._symlink)

    def _close(self) -> None:
        self._port.close()

    def _step(self) -> None:
        port = self._port
        since, self._looked_at = self._looked_at, time.monotonic()
        glance = self.quirks.poll_period / 8  # so that `since` says well when a frame has come
        if port.descriptor is None:
            frames = port.receive(self._pause(glance or DEBUG_FRAME_PERIOD))
        else:
            debugging = any(node.board.options.debug_frame for node in self._nodes)
            patience = glance or (DEBUG_FRAME_PERIOD if debugging else None)
            ready = self._wait((port.descriptor,), patience)
            frames = port.receive(0) if ready else []
        self._nodes[0].board = self.board
        for node in self._nodes:
            if not frames and (message := debug_frame(node.board, self.faults)):
                self._transmit(node, node.cut(message), 0.0)
            for frame in frames:
                ours = (frame.identifier, frame.extended) == (node.command_id, node.extended)
                if ours and (node.fd or not frame.fd) and self._hears(node, since):
                    replies = node.hear(frame.data, self.faults)
                    self._transmit(node, replies, node.struck.get("late_reply", 0.0))

    def _hears(self, node: CanNode, since: float) -> bool:
        """The frame came after `since`. In doubt it is heard, so a busy machine loses none."""
        listens_at = max(node.deaf_until, self._port.opened_at + self.quirks.deaf_after_open)
        if self.faults.mute or time.monotonic() < listens_at:
            return False
        node.deaf_until = max(since, listens_at) + self.quirks.poll_period
        return True

    def _transmit(self, node: CanNode, contents: list[bytes], delay: float) -> None:
        if contents:
            frames = [CanFrame(node.response_id, data, node.extended, node.fd) for data in contents]
            due = time.monotonic() + delay
            self._send_at(due, partial(self._port.send, frames))
            if self.quirks.deaf_after_reply:
                node.deaf_until = due + self.quirks.deaf_after_reply
