"""The board driver of protocol versions 1 to 3."""
