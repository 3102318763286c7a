"""How a line, or the firmware on it, differs from a perfect one all the time.

A CAN board has only `deaf_after_reply`, `deaf_after_open` and `poll_period`.
"""

from dataclasses import dataclass


@dataclass
class Quirks:
    """Times are in seconds. Every attribute but `deaf_after_open` may change while a line runs."""

    #: Added to the way of every reply, as by a radio or a VPN.
    round_trip: float = 0.0
    #: Lines of console text in a second. They fall between replies.
    print_rate: float = 0.0
    #: Follows every reply.
    trailer: bytes = b""
    #: A half-duplex board hears nothing for this long after it has replied.
    deaf_after_reply: float = 0.0
    #: A board that restarts when its port is opened hears nothing for this long.
    deaf_after_open: float = 0.0
    #: A UART that is polled loses a byte that comes sooner than this after the one before.
    poll_period: float = 0.0
    #: The host is set to another baud rate, so all that the board sends arrives as garbage.
    wrong_rate: bool = False
    #: The host's TX wire is not connected, and the driver repeats its debug frame.
    cut_tx: bool = False
