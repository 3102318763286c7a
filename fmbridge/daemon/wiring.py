"""From a board's settings to its target. Each kind's libraries are imported only if it is used."""

from collections.abc import Callable
from typing import assert_never

from fmbridge.config.models import BoardSettings
from fmbridge.data.variables.definitions import VariableDefinition
from fmbridge.data.variables.paths import as_address
from fmbridge.links.base import Link
from fmbridge.protocol.messages import Reply
from fmbridge.targets.base import Target
from fmbridge.targets.detect import DetectingTarget
from fmbridge.targets.v4 import V4Target

_WATCHDOG_S = 2.0


def make_target(board: BoardSettings) -> Target:
    link, timeout = board.link, board.timeout
    if link.kind == "bdm":
        from fmbridge.targets.bdm import BdmTarget

        return BdmTarget(link)
    match board.protocol:
        case "auto" if link.has_legacy_boards:
            return DetectingTarget(_make_link(board), timeout, board.legacy)
        case "auto" | "v4":
            return V4Target(_make_link(board), timeout)
        case "legacy":
            from fmbridge.targets.legacy import LegacyTarget

            return LegacyTarget(_make_link(board), timeout, board.legacy)
        case "mca":
            from fmbridge.targets.mca import McaTarget

            assert link.kind == "serial"  # BoardSettings admits no other
            return McaTarget(link, timeout, board.mca)
        case _:
            assert_never(board.protocol)


def _make_link(board: BoardSettings) -> Link:
    link = board.link
    match link.kind:
        case "serial":
            from fmbridge.links.serial import SerialLink

            return SerialLink(link)
        case "can":
            from fmbridge.links.can.link import CanLink

            return CanLink(link)
        case "pdbdm":
            from fmbridge.links.probes.pdbdm import PdBdmLink

            return PdBdmLink(link)
        case "net":
            from fmbridge.links.net import NetLink

            return NetLink(link)
        case "simulator":
            from fmbridge.links.in_process import InProcessLink

            return InProcessLink("the built-in simulator", _simulator(board, link.mock))
        case "none":
            from fmbridge.links.absent import AbsentLink

            return AbsentLink(link)
        case "bdm":
            raise AssertionError("bare memory has no link: BdmTarget drives the probe itself")
        case _:
            assert_never(link)


def _simulator(board: BoardSettings, is_mock: bool) -> Callable[[int, bytes], Reply | None]:
    from fmbridge.simulator.mock import MockVariable, mock_board
    from fmbridge.simulator.motor import motor_board

    if not is_mock:
        return motor_board(watchdog=_WATCHDOG_S).handle
    variables = []
    for each in map(VariableDefinition.parse, board.variables):
        address = as_address(each.addr)
        size = each.size or (8 if each.type == "double" else 4)
        place = each.addr if address is None else address
        variables.append(MockVariable(place, each.type, size, each.array_length or 1))
    return mock_board(variables, watchdog=_WATCHDOG_S).handle
