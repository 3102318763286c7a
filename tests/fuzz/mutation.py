"""Seeded changes to bytes and to JSON documents."""

import copy
import json

_BYTES = (0x00, 0x01, 0x2B, 0x40, 0x7F, 0x80, 0xFF)
_NUMBERS = [
    *(0, 1, 2, 3, 4, 8, -1, 0.5, -0.0, 4.0, 1e-320, 3.5e38, 1e308, 10**400, -(10**400)),
    *(2**bits + step for bits in (7, 8, 15, 16, 31, 32, 53, 63, 64) for step in (-1, 0)),
]
_TEXTS = [
    *("", " ", "\0", "\n", "\ud800", "é", "\U0001f600", "\u0663", "\u00b2", "x" * 300, "9" * 5000),
    *("0", "-1", "0x", "0x10", "010", "1e999", "1e-999", "NaN", "Infinity", "null", "{}", "[]"),
    *(".", "..", "/", "~", "*", "%s", "{0}", "[0]", "[-1]", "->", "::", ";", "=", ":", "(", ")"),
]
_OTHERS = [None, True, False, [], {}, [None], [[]], [{}], {"": None}]


def mutate_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 4))):
        at, size = rng.randrange(len(data) + 1), rng.choice((1, 1, 2, 8))
        source = rng.randrange(len(data) + 1)
        new = rng.choice(
            (rng.randbytes(size), bytes([rng.choice(_BYTES)] * size), data[source : source + size])
        )
        start, end, new = rng.choice(
            (
                (at, at + len(new), new),
                (at, at + len(new), new),
                (at, at, new),
                (at, at + size, b""),
            )
        )
        data[start:end] = new
    return bytes(data)


class DocumentMutator:
    """Swaps parts of a document for awkward values, or for parts of the examples."""

    def __init__(self, examples):
        self._members = [(key, holder[key]) for holder, key in _places(examples)]
        self._named = [(key, value) for key, value in self._members if isinstance(key, str)]

    def __call__(self, document, rng):
        """Return a changed copy."""
        root = [copy.deepcopy(document)]
        for _ in range(rng.choice((1, 1, 1, 2, 3))):
            holder, key = rng.choice(list(_places(root)))
            value, choice = holder[key], rng.random()
            if choice < 0.1 and holder is not root:
                del holder[key]
            elif choice < 0.15 and isinstance(key, str):
                holder[rng.choice(("", key)) + rng.choice(_TEXTS)] = holder.pop(key)
            elif choice < 0.8 and isinstance(value, dict):
                value.update([copy.deepcopy(rng.choice(self._named))])
            elif choice < 0.6 and isinstance(value, list):
                value.append(copy.deepcopy(rng.choice(value or _NUMBERS)))
            else:
                holder[key] = copy.deepcopy(self._instead_of(key, value, rng))
        return root[0]

    def _instead_of(self, key, value, rng):
        choice = rng.random()
        if choice < 0.25:
            return rng.choice(rng.choice((_NUMBERS, _TEXTS, _OTHERS)))
        if choice < 0.5:
            alike = [v for k, v in self._members if k == key and type(v) is type(value)]
            return rng.choice(alike or self._members[0][1:])
        if isinstance(value, str):
            at = rng.randrange(len(value) + 1)
            spliced = value[:at] + rng.choice(_TEXTS) + value[at + rng.choice((0, 1, 4)) :]
            return rng.choice((spliced, spliced, rng.choice(_TEXTS)))
        if type(value) is int:
            return rng.choice((value + 1, value - 1, rng.randrange(64), *rng.sample(_NUMBERS, 3)))
        return rng.choice(_NUMBERS) if type(value) is float else rng.choice(self._members)[1]


def _places(holder):
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from _places(holder[key])


def to_json(document):
    return json.dumps(document).encode()


def text_mutator(examples, loads=json.loads, dumps=to_json):
    """Return a `mutate` for documents like the examples. Now and then it breaks their syntax."""
    change = DocumentMutator(examples)

    def mutate(data, rng):
        try:
            if rng.random() < 0.9:
                return dumps(change(loads(data), rng))
        except (ValueError, RecursionError):
            return dumps(rng.choice(examples))
        return mutate_bytes(data, rng)

    return mutate
