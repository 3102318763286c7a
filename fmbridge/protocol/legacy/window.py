"""Where rewritten symbol tables appear to clients: a range that the board must not use."""

#: The top of Arm's external-device region, and below the peripherals of Power and ColdFire parts.
DEFAULT_SYMBOL_WINDOW = 0xDE000000
SYMBOL_WINDOW_SIZE = 0x02000000
