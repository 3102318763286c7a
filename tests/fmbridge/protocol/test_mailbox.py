import contextlib
import random

import pytest

from fmbridge.errors import DamagedReply
from fmbridge.protocol.legacy.messages import LEGACY
from fmbridge.protocol.mailbox import candidates
from fmbridge.protocol.messages import LONG, V4, Exchange, Reply
from tests.support import recordings

LEGACY_START = bytes.fromhex("e0073d01")


def exchange_of(generation, step):
    size = LONG if step["status"] == 0x40 else len(step["data"]) // 2
    return Exchange(generation, step["command"], bytes.fromhex(step["payload"]), size)


@pytest.mark.parametrize("name", recordings.names("v4", "pdbdm*"))
def test_v4_mailbox_is_found_written_and_read_as_recorded(name):
    board = recordings.lines("v4", name)[0]["board"]
    idle = bytes.fromhex(board["buffer_idle"])
    [mailbox] = candidates(idle, board["buffer_address"])
    assert (mailbox.generation, mailbox.address) == ("v4", board["buffer_address"])
    assert idle[mailbox.end_offset :] == mailbox.end_marker
    steps = [step for step in recordings.exchanges("v4", name) if not step.get("raw")]
    assert steps
    for step in steps:
        exchange = exchange_of(V4, step)
        written = mailbox.start_marker + b"\2" + mailbox.request(exchange)
        assert written.hex() == step["wire_request"]
        reply = mailbox.open(exchange, bytes.fromhex(step["wire_response"]) + b"leftovers")
        assert reply == Reply(step["status"], bytes.fromhex(step["data"]))


def test_legacy_mailbox_is_written_and_read_as_recorded():
    mailbox = next(candidates(LEGACY_START, 0))
    steps = recordings.exchanges("legacy", "pdbdm")
    assert steps
    for step in steps:
        exchange = exchange_of(LEGACY, step)
        assert mailbox.request(exchange).hex() == step["wire_request"]
        image = LEGACY_START + bytes.fromhex(step["wire_response"]) + b"leftovers"
        assert mailbox.open(exchange, image) == Reply(step["status"], bytes.fromhex(step["data"]))


@pytest.mark.parametrize(
    ("start", "ends"),
    [
        ("f0eebe01", [(252, "f0eeed01")]),
        ("01beee20", [(44, "01edeef0")]),
        ("e0073d08", [(65, "1ff8"), (66, "1ff8")]),
        ("07e03c01", [(64, "f81f")]),
        ("01beee1c", []),  # below the smallest MTU
        ("01beee41", []),  # no multiple of 4
        ("e0073d03", []),  # no state
    ],
)
def test_the_start_marker_tells_where_the_end_marker_must_be(start, ends):
    found = list(candidates(bytes(6) + bytes.fromhex(start) + bytes(6), 0x100))
    assert [(mailbox.end_offset, mailbox.end_marker.hex()) for mailbox in found] == ends
    assert all(mailbox.address == 0x106 for mailbox in found)


def test_any_flipped_bit_of_a_v4_reply_is_refused():
    image = bytes.fromhex("01beeef0080600404d545500f0014f")
    [mailbox] = candidates(image, 0)
    for place in (5, *range(7, len(image))):
        for bit in range(8):
            damaged = bytearray(image + b"\xa5" * 240)
            damaged[place] ^= 1 << bit
            with pytest.raises(DamagedReply):
                mailbox.open(Exchange(V4, 0x20, b"\1", LONG), bytes(damaged))


@pytest.mark.parametrize("start", [LEGACY_START, bytes.fromhex("01beee20")])
def test_junk_gives_an_error_or_a_reply_that_fits(start):
    mailbox = next(candidates(start, 0))
    dice = random.Random(1)
    for _ in range(5000):
        size = dice.choice([LONG, 0, 4, 200])
        with contextlib.suppress(DamagedReply):
            reply = mailbox.open(Exchange(V4, 0, b"", size), start + dice.randbytes(70))
            assert len(reply.data) < mailbox.room
            assert size == LONG or len(reply.data) == (size if reply.ok else 0)
