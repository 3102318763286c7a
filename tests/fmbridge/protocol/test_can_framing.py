import itertools
import random

import pytest

from fmbridge.errors import DamagedReply
from fmbridge.protocol import can_framing
from fmbridge.protocol.messages import LONG, V4, Exchange, Reply
from tests.support import recordings

V4_FILES = recordings.names("v4", "can*")


def frames(listed):
    return [bytes.fromhex(frame) for frame in listed]


def assemble(fragments):
    assembler = can_framing.Assembler()
    return [message for message in map(assembler.feed, fragments) if message is not None]


def as_reply(request_frames):
    return [bytes([frame[0] & ~can_framing.TO_BOARD]) + frame[1:] for frame in request_frames]


@pytest.mark.parametrize("name", V4_FILES)
def test_v4_requests_are_cut_as_recorded(name):
    steps = [s for s in recordings.exchanges("v4", name) if not s.get("raw") and "special" not in s]
    assert steps
    for step in steps:
        message = V4.seal(step["command"], bytes.fromhex(step["payload"]))
        assert can_framing.split(message, fd="canfd" in name) == frames(step["wire_request"])


@pytest.mark.parametrize("name", V4_FILES)
def test_recorded_v4_replies_are_joined_and_opened(name):
    steps = [step for step in recordings.exchanges("v4", name) if step["wire_response"]]
    assert steps
    for step in steps:
        data = bytes.fromhex(step["data"])
        exchange = Exchange(V4, 0, b"", LONG if step["status"] == 0x40 else len(data))
        [message] = assemble(frames(step["wire_response"]))
        assert exchange.open(message) == Reply(step["status"], data)


def test_legacy_messages_are_cut_and_joined_as_recorded():
    steps = recordings.exchanges("legacy", "can")
    assert len(steps) > 20
    for step in steps:
        if step["command"] is not None:
            request = bytes.fromhex(step["wire_request"])
            assert can_framing.split(request) == frames(step["can_request"])
        expected = [bytes.fromhex(step["wire_response"])] if step["wire_response"] else []
        assert assemble(frames(step["can_response"])) == expected


@pytest.mark.parametrize("fd", [False, True])
@pytest.mark.parametrize("at_least_two", [False, True])
def test_every_length_fills_real_frame_sizes_and_comes_back(fd, at_least_two):
    sizes = {*range(2, 9), *((12, 16, 20, 24, 32, 48, 64) if fd else ())}
    for length in range(2, 256):
        message = random.Random(length).randbytes(length)
        cut = can_framing.split(message, fd=fd, at_least_two=at_least_two)
        assert {len(frame) for frame in cut} <= sizes
        assert len(cut) > at_least_two
        assert assemble(as_reply(cut)) == [message]


@pytest.mark.parametrize("size", [6, 13, 40, 240])
def test_a_lost_doubled_or_swapped_fragment_never_gives_other_bytes(size):
    message = random.Random(size).randbytes(size + 2)
    good = as_reply(can_framing.split(message))
    for n in range(len(good)):
        lost = good[:n] + good[n + 1 :]
        doubled = good[: n + 1] + good[n:]
        swapped = good[:n] + good[n : n + 2][::-1] + good[n + 2 :]
        for damaged in (lost, doubled, swapped):
            try:
                assert assemble(damaged) in ([], [message])
            except DamagedReply:
                assert damaged != good


def test_a_message_without_end_is_refused_and_not_stored():
    endless = itertools.chain([b"\x27" + bytes(7)], itertools.cycle([b"\x87" * 8, b"\x07" * 8]))
    with pytest.raises(DamagedReply, match="length"):
        assemble(itertools.islice(endless, 40))


def test_a_length_beyond_the_frame_is_refused():
    with pytest.raises(DamagedReply, match="length"):
        assemble([bytes.fromhex("340000")])
