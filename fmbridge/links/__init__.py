"""Open a device, move frames, say why it failed."""
