"""Wiring, start, reload and stop."""
