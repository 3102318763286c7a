"""From a board's settings to its target. Each kind's libraries are imported only if it is used."""

from typing import TYPE_CHECKING

from fmbridge.config import links as kinds
from fmbridge.config.models import BoardSettings
from fmbridge.links.base import Link
from fmbridge.targets.base import Target
from fmbridge.targets.detect import DetectingTarget
from fmbridge.targets.v4 import V4Target

if TYPE_CHECKING:
    from fmbridge.links.probe import ProbeSettings
    from fmbridge.links.serial_port import PortSettings


def make_target(settings: BoardSettings) -> Target:
    kind, timeout = settings.link, settings.timeout
    if isinstance(kind, kinds.BdmSettings):
        from fmbridge.targets.bdm import BdmTarget

        return BdmTarget(_probe(kind))
    if settings.protocol == "mca" and isinstance(kind, kinds.SerialSettings):
        from fmbridge.targets.mca import McaOptions, McaTarget

        return McaTarget(_port(kind), timeout, McaOptions(**dict(settings.mca)))
    link = _make_link(kind)
    if settings.protocol == "v4" or isinstance(kind, kinds.NetSettings | kinds.SimulatorSettings):
        return V4Target(link, timeout)
    if settings.protocol == "legacy":
        from fmbridge.targets.legacy import LegacyTarget

        return LegacyTarget(link, timeout, **settings.legacy.model_dump())
    return DetectingTarget(link, timeout, **settings.legacy.model_dump())


def _make_link(kind: kinds.LinkSettings) -> Link:
    if isinstance(kind, kinds.SerialSettings):
        from fmbridge.links.serial import SerialLink

        return SerialLink(_port(kind))

    if isinstance(kind, kinds.CanSettings):
        from fmbridge.links.can import CanLink, CanSettings
        from fmbridge.links.can_bus import BusSettings

        bus = BusSettings(kind.interface, kind.channel, kind.bitrate, kind.options)
        ids = kind.command_id, kind.response_id, kind.extended
        return CanLink(CanSettings(bus, *ids, fd=kind.fd, bitrate_switch=kind.bitrate_switch))

    if isinstance(kind, kinds.PdBdmSettings):
        from fmbridge.links.pdbdm import PdBdmLink

        return PdBdmLink(_probe(kind), kind.search or kind.address or 0)

    if isinstance(kind, kinds.NetSettings):
        from fmbridge.links.net import NetLink, NetSettings

        return NetLink(NetSettings(kind.host, kind.port, kind.transport))

    from fmbridge.links.in_process import InProcessLink
    from fmbridge.simulator.motor import motor_board

    return InProcessLink("the built-in simulator", motor_board(watchdog=2.0).handle)


def _port(kind: kinds.SerialSettings) -> "PortSettings":
    from fmbridge.links.serial_port import PortSettings

    return PortSettings(str(kind.port), **kind.model_dump(exclude={"kind", "port"}))


def _probe(kind: kinds.ProbeSettings) -> "ProbeSettings":
    from fmbridge.links.probe import ProbeSettings

    return ProbeSettings(kind.probe, kind.frequency, kind.access_port)
