"""Announcing boards on the local network, and finding them. Only `network` imports zeroconf."""
