"""v4 frames over TCP and UDP, as from an Ethernet board."""
