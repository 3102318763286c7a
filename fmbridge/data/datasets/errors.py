"""Why a dataset, or a place in one, was refused."""

from fmbridge.errors import BadArgument


class UnknownDataset(BadArgument):
    kind = "unknown_dataset"


class BadRange(BadArgument):
    """Not aligned to the boundary, or outside the dataset."""

    kind = "bad_range"


class BadBoundary(BadArgument):
    kind = "bad_boundary"


class BadBit(BadArgument):
    """A bit position outside its container."""

    kind = "bad_bit"
