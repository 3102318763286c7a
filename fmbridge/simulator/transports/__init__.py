"""Wires for simulated boards. Each runs in a thread of its own and is a context manager."""
