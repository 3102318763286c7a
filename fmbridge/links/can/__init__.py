"""CAN and CAN-FD, through python-can. Start at `link`."""
