"""Serial ports, on this machine or behind a port server, and FreeMASTER frames over them."""

from fmbridge.links.serial.link import SerialLink

__all__ = ["SerialLink"]
