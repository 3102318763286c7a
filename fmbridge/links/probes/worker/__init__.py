"""The child process that runs pyOCD, which can hang or spin for good. `probe.py` starts it."""
