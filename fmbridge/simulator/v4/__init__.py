"""The board driver of protocol v4."""
