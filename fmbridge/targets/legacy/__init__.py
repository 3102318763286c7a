"""A legacy board, made to answer v4 requests. What cannot be mapped is refused."""

from fmbridge.targets.legacy.target import LegacyTarget

__all__ = ["LegacyTarget"]
