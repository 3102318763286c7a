"""Share a FreeMASTER board with many network clients at once."""

__version__ = "0.1.0"
