"""Methods that read and write memory, by address or by name."""
