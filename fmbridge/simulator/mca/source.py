"""What the detector sees: caesium-137 and a little potassium-40, in a scintillator."""

import random

#: Events in a second.
RATE = 2000.0
#: A line's place on the full scale, its width, and its share of all events.
_LINES = ((0.016, 0.003, 0.08), (0.331, 0.010, 0.30), (0.730, 0.015, 0.01))
_COMPTON_EDGE, _COMPTON_SHARE = 0.239, 0.45
_BACKGROUND_SCALE = 0.15


def pulse_height(chance: random.Random) -> float:
    """Return the next event's height, where 1 is the full scale."""
    draw = chance.random()
    for place, width, share in _LINES:
        if (draw := draw - share) < 0:
            return chance.gauss(place, width)
    if draw < _COMPTON_SHARE:
        return chance.gauss(chance.uniform(0, _COMPTON_EDGE), 0.008)
    return chance.expovariate(1 / _BACKGROUND_SCALE)
