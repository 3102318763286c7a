"""Seeded property tests of the v4 parsers."""

import random

import pytest

from fmbridge.errors import DamagedReply, Malformed
from fmbridge.protocol import commands, net_framing, serial_framing
from fmbridge.protocol.codes import Code
from fmbridge.protocol.crc import crc8
from fmbridge.protocol.fitting import fit
from fmbridge.protocol.leb128 import Reader, sleb, uleb
from fmbridge.protocol.messages import V4, Exchange, Reply
from fmbridge.protocol.parsing import parse
from fmbridge.protocol.spans import Span
from tests.support import frames, recordings


@pytest.fixture
def rng():
    return random.Random(4)


def reply_on_wire(data):
    message = b"\0" + data
    return b"+" + (message + bytes([frames.crc8(message)])).replace(b"+", b"++")


def decode(wire, size):
    decoder = serial_framing.ReplyDecoder()
    decoder.expect(Exchange(V4, Code.READMEM, b"", size))
    try:
        return decoder.feed(wire), decoder.strays
    except DamagedReply:
        return None, decoder.strays


def test_crc_check_value():
    assert crc8(b"123456789") == 0xF4


def test_numbers_survive_the_round_trip(rng):
    assert (uleb(0x20000000).hex(), sleb(-256).hex(), sleb(152).hex()) == (
        "8080808002",
        "807e",
        "9801",
    )
    for _ in range(2000):
        value = rng.getrandbits(rng.randint(1, 63))
        assert Reader(uleb(value)).uleb(64) == value
        assert Reader(sleb(value)).sleb(64) == value
        assert Reader(sleb(~value)).sleb(64) == ~value


def test_a_mangled_request_is_refused_or_means_exactly_its_bytes(rng):
    steps = [
        s for name in recordings.names("v4", "serial-*") for s in recordings.exchanges("v4", name)
    ]
    seeds = [(s["command"], bytes.fromhex(s["payload"])) for s in steps if s["payload"]]
    accepted = 0
    for _ in range(10000):
        code, payload = rng.choice(seeds)
        at = rng.randrange(len(payload))
        payload = (
            payload[:at] + rng.randbytes(rng.randint(0, 2)) + payload[at + rng.randint(0, 2) :]
        )
        try:
            command = parse(code, payload)
        except Malformed:
            continue
        accepted += 1
        assert parse(code, command.payload()) == command
        assert code == Code.GETCONFIG or len(command.payload()) == len(payload)
    assert 1000 < accepted < 9000


def test_no_single_damaged_lost_or_added_byte_gives_a_wrong_value_unnoticed(rng):
    for _ in range(20000):
        data = bytes(rng.choice([0, 0x2B, rng.randrange(256)]) for _ in range(rng.randint(1, 8)))
        wire = bytearray(reply_on_wire(data))
        at = rng.randrange(len(wire))
        wire[at : at + rng.randint(0, 1)] = bytes([rng.randrange(256)]) * rng.randint(0, 1)
        reply, strays = decode(bytes(wire), len(data))
        # Stray bytes make the link doubt the reply.
        assert strays or reply is None or not reply.ok or reply.data == data, (
            data.hex(),
            wire.hex(),
        )


@pytest.mark.parametrize(
    "text", [b"boot v1.2\r\n", b"built with C++ 17\n", b"3+4", b"ready+", b"\0\xff"]
)
def test_a_reply_is_found_behind_text_and_the_text_is_noticed(text):
    reply, strays = decode(text + bytes.fromhex("2b002b2b013e"), 2)
    assert reply == Reply(0, b"\x2b\x01")
    assert strays > 0


def test_the_debug_frame_is_no_noise():
    assert decode(bytes.fromhex("2ba956 2ba956 2b002b2b013e 2ba956"), 2) == (
        Reply(0, b"\x2b\x01"),
        0,
    )


def test_a_frame_inside_a_late_reply_is_not_taken_for_one():
    late = reply_on_wire(b"xx" + reply_on_wire(b"ab"))
    for cut in range(2, len(late)):
        decoder = serial_framing.ReplyDecoder()
        decoder.feed(late[:cut])
        decoder.expect(Exchange(V4, Code.READMEM, b"", 2))
        assert decoder.feed(late[cut:]) is None


def test_an_echo_is_removed_however_it_is_cut():
    sent, reply = bytes.fromhex("2b21038002 0213"), bytes.fromhex("2b002b2b013e")
    for line in (sent + reply, reply):
        for cut in range(len(line)):
            echo = serial_framing.EchoFilter()
            echo.expect(sent)
            assert echo.feed(line[:cut]) + echo.feed(line[cut:]) == reply
            assert echo.heard == (line != reply)


def test_an_echo_is_found_behind_text():
    sent, reply, text = bytes.fromhex("2b21038002 0213"), bytes.fromhex("2b002b2b013e"), b"C++ +5\n"
    line = text + sent + reply
    for cut in range(len(line)):
        echo = serial_framing.EchoFilter()
        echo.expect(sent)
        assert echo.feed(line[:cut]) + echo.feed(line[cut:]) == text + reply


def test_network_frames_come_out_however_the_stream_is_cut(rng):
    sent = [(n % 256, rng.randrange(256), rng.randbytes(rng.randrange(300))) for n in range(300)]
    stream = b"".join(frames.frame(*frame) for frame in sent)
    decoder, received = net_framing.FrameDecoder(300), []
    while stream:
        size = rng.choice([1, 5, 700])
        decoder.feed(stream[:size])
        stream = stream[size:]
        received += iter(decoder.next_frame, None)
    assert received == sent


def test_a_split_write_fits_and_cuts_no_aligned_value(rng):
    for _ in range(500):
        data, longest = rng.randbytes(rng.randint(1, 300)), rng.choice([30, 31, 100, 238])
        mask = rng.choice([None, rng.randbytes(len(data))])
        address = rng.choice([0, 0x3FF0, 0x20000000]) + rng.randrange(16)
        pieces = fit(commands.WriteMemory(address, data, mask), longest)
        assert all(len(piece.payload()) <= longest for piece in pieces)
        assert b"".join(piece.data for piece in pieces) == data
        assert b"".join(piece.mask or b"" for piece in pieces) == (mask or b"")
        ends = [Span(piece.address, len(piece.data)).end for piece in pieces]
        assert [piece.address for piece in pieces] == [address, *ends[:-1]]
        assert all(end % 8 == 0 for end in ends[:-1])
