"""Debug probes, through pyOCD. Start at `probe`."""
