"""Measuring what a transfer costs beside its bytes.

On a UART that is next to nothing. On USB, Bluetooth or a probe it is nearly all. The shortest time
seen for each size is used, since other work can only make a transfer seem slower.
"""

_READINGS = 64
#: Between the smallest and the largest transfer, for their times to tell anything.
_LEAST_DIFFERENCE = 12
#: If all are alike, a high cost is assumed for one round in so many. That brings long ones.
_ROUNDS_PER_TRIAL = 32
#: Plans are cached, so the result moves in steps.
_STEPS = (256, 64, 16, 6, 0)


class Turnaround:
    def __init__(self) -> None:
        #: In bytes of the line's time.
        self.value = 0
        self._shortest: dict[int, float] = {}
        self._readings = self._measured = self._blind_rounds = 0

    def note(self, size: int, seconds: float) -> None:
        self._shortest[size] = min(seconds, self._shortest.get(size, seconds))
        self._readings += 1
        if self._readings < _READINGS:
            return
        shortest, self._shortest, self._readings = self._shortest, {}, 0
        small, large = min(shortest), max(shortest)
        if large - small >= _LEAST_DIFFERENCE:
            per_byte = max((shortest[large] - shortest[small]) / (large - small), 1e-9)
            measured = max(shortest[small] / per_byte - small, 0)
            self.value = self._measured = next(step for step in _STEPS if step <= measured)
        else:
            self._blind_rounds += 1
            is_trial = self._blind_rounds % _ROUNDS_PER_TRIAL == 1
            self.value = _STEPS[0] if is_trial else self._measured
