"""A Bridgeport multichannel analyser in software."""
