"""The serial protocol of Bridgeport multichannel analysers (MCAs), without I/O."""
