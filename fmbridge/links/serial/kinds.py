"""From the `port` setting to its kind of port."""

from pathlib import Path

from fmbridge.links.serial.local import LocalPort
from fmbridge.links.serial.port import SerialPort
from fmbridge.links.settings import SerialSettings


def port_class(settings: SerialSettings) -> type[SerialPort]:
    if isinstance(settings.port, Path):
        return LocalPort
    from fmbridge.links.serial.remote import RemotePort

    return RemotePort
