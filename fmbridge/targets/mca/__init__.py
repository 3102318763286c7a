"""A Bridgeport multichannel analyser, made to look like a v4 board."""

from fmbridge.targets.mca.target import McaTarget

__all__ = ["McaTarget"]
