"""From a board's settings to its target. Each kind's libraries are imported only if it is used."""

from fmbridge.config.links import SerialSettings
from fmbridge.config.models import BoardSettings
from fmbridge.links.base import Link
from fmbridge.targets.base import Target
from fmbridge.targets.detect import DetectingTarget
from fmbridge.targets.v4 import V4Target


def make_target(settings: BoardSettings) -> Target:
    link = _make_link(settings)
    if settings.protocol == "v4" or settings.link.kind == "simulator":
        return V4Target(link, settings.timeout)
    if settings.protocol == "legacy":
        from fmbridge.targets.legacy import LegacyTarget

        return LegacyTarget(link, settings.timeout, **settings.legacy.model_dump())
    return DetectingTarget(link, settings.timeout, **settings.legacy.model_dump())


def _make_link(settings: BoardSettings) -> Link:
    link = settings.link
    if isinstance(link, SerialSettings):
        from fmbridge.links.serial import SerialLink
        from fmbridge.links.serial_port import PortSettings

        return SerialLink(PortSettings(str(link.port), **link.model_dump(exclude={"kind", "port"})))

    from fmbridge.links.in_process import InProcessLink
    from fmbridge.simulator.motor import motor_board

    return InProcessLink("the built-in simulator", motor_board(watchdog=2.0).handle)
