"""Boards in software.

A `Firmware` is an application: memory, symbols, commands and pipes. A board (`v4/`, `legacy/`) is
the driver that answers requests about it. A transport (`transports/`) puts a board on a wire.

Requests are decoded here, as laxly as a real driver does it, and not with the bridge's parsers:
otherwise both sides could agree on a mistake.
"""
