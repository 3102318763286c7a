"""From a board's settings to its target. Each kind's libraries are imported only if it is used."""

from typing import assert_never

from fmbridge.config.models import BoardSettings
from fmbridge.links.base import Link
from fmbridge.links.settings import LinkSettings
from fmbridge.targets.base import Target
from fmbridge.targets.detect import DetectingTarget
from fmbridge.targets.v4 import V4Target


def make_target(board: BoardSettings) -> Target:
    link, timeout = board.link, board.timeout
    if link.kind == "bdm":
        from fmbridge.targets.bdm import BdmTarget

        return BdmTarget(link)
    match board.protocol:
        case "auto" if link.has_legacy_boards:
            return DetectingTarget(_make_link(link), timeout, board.legacy)
        case "auto" | "v4":
            return V4Target(_make_link(link), timeout)
        case "legacy":
            from fmbridge.targets.legacy import LegacyTarget

            return LegacyTarget(_make_link(link), timeout, board.legacy)
        case "mca":
            from fmbridge.targets.mca import McaTarget

            assert link.kind == "serial"  # BoardSettings admits no other
            return McaTarget(link, timeout, board.mca)
        case _:
            assert_never(board.protocol)


def _make_link(link: LinkSettings) -> Link:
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
            from fmbridge.simulator.motor import motor_board

            return InProcessLink("the built-in simulator", motor_board(watchdog=2.0).handle)
        case "bdm":
            raise AssertionError("bare memory has no link: BdmTarget drives the probe itself")
        case _:
            assert_never(link)
