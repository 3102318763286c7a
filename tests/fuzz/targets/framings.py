"""The four framings. An input is what arrives on the wire, after a few bytes of set-up."""

from contextlib import suppress

from fmbridge.errors import DamagedReply, Malformed
from fmbridge.protocol import can_framing, net_framing, serial_framing
from fmbridge.protocol.crc import crc8
from fmbridge.protocol.legacy.messages import LEGACY
from fmbridge.protocol.mailbox import candidates
from fmbridge.protocol.messages import LONG, V4, Exchange, Reply
from tests.fuzz.registry import target
from tests.support import recordings

_LEGACY, _LONG = 1, 2
_LONGEST_PAYLOAD = 1024


def recorded(folder, pattern="*"):
    for name in recordings.names(folder, pattern):
        yield from recordings.exchanges(folder, name)


def _answered(folder, pattern):
    """Yield each line with the two bytes that say what reply it awaits."""
    for line in recorded(folder, pattern):
        if line.get("data") is not None and line["wire_response"]:
            flags = _LEGACY * (folder == "legacy") | _LONG * (line["status"] == 0x40)
            yield bytes([flags, len(line["data"]) // 2]), line


def _awaited(data):
    flags, size = data[:2].ljust(2, b"\0")
    return Exchange(LEGACY if flags & _LEGACY else V4, 1, b"", LONG if flags & _LONG else size)


def _message(exchange, reply):
    """Return the reply as a board sends it."""
    length = [len(reply.data)] if reply.status == 0x40 else []
    body = bytes([reply.status, *length]) + reply.data
    return body + bytes([crc8(body) if exchange.generation is V4 else -sum(body) & 0xFF])


def _serial_seeds():
    for source in (("v4", "serial-[cdem]*"), ("legacy", "full-[dem]*")):
        for head, line in _answered(*source):
            yield head + bytes.fromhex(line["wire_response"])


def _serial_outcome(exchange, pieces):
    decoder, outcome = serial_framing.ReplyDecoder(), None
    decoder.expect(exchange)
    for piece in pieces:
        try:
            outcome = decoder.feed(piece) or outcome
        except DamagedReply as damage:
            outcome = damage
    return outcome, decoder.unexpected


@target(_serial_seeds)
def serial(data):
    """A reply was on the wire, however that is cut up, and any data survives the trip."""
    exchange, wire = _awaited(data), data[2:]
    singly = [bytes([byte]) for byte in wire]
    whole, strays = _serial_outcome(exchange, [wire])
    bytewise, bytewise_strays = _serial_outcome(exchange, singly)
    assert strays == bytewise_strays
    if isinstance(bytewise, Reply):
        assert serial_framing.encode(_message(exchange, exchange.check(bytewise))) in wire
        # Only in one piece can stray bytes behind a reply be held against it.
        assert whole == bytewise or (isinstance(whole, DamagedReply) and strays)
    else:
        assert type(whole) is type(bytewise)

    reply, sized = Reply(0, wire), Exchange(exchange.generation, 1, b"", len(wire))
    assert _serial_outcome(sized, [serial_framing.encode(_message(sized, reply))]) == (reply, 0)

    sent = serial_framing.encode(data[:4])
    for pieces in ([sent + wire], [*(bytes([byte]) for byte in sent), *singly]):
        echo = serial_framing.EchoFilter()
        echo.expect(sent)
        assert b"".join(map(echo.feed, pieces)) == wire


def _net_seeds():
    for line in recorded("v4", "*p-link"):
        yield bytes.fromhex(line["wire_request"] + (line["wire_response"] or ""))


def _net_frames(pieces):
    decoder, frames = net_framing.FrameDecoder(_LONGEST_PAYLOAD), []
    try:
        for piece in pieces:
            decoder.feed(piece)
            while (frame := decoder.next_frame()) is not None:
                frames.append(frame)
            assert decoder.buffered < _LONGEST_PAYLOAD + net_framing.OVERHEAD
    except Malformed as error:
        return frames, error.status
    return frames, None


@target(_net_seeds)
def net(data):
    """Frames are exactly the bytes that came, whole, bytewise or as a datagram."""
    frames, fault = _net_frames([data])
    assert _net_frames(bytes([byte]) for byte in data) == (frames, fault)
    encoded = b"".join(net_framing.encode(*frame) for frame in frames)
    assert data.startswith(encoded)
    try:
        assert net_framing.decode_datagram(data, _LONGEST_PAYLOAD) == frames
        assert encoded == data
    except Malformed:
        assert encoded != data
    frame = (len(data) & 0xFF, sum(data) & 0xFF, data[:_LONGEST_PAYLOAD])
    assert _net_frames([net_framing.encode(*frame)]) == ([frame], None)


def _can_seeds():
    for folder, key in (("v4", "wire_response"), ("legacy", "can_response")):
        for head, line in _answered(folder, "can*"):
            frames = map(bytes.fromhex, line.get(key) or ())
            yield head + b"".join(bytes([len(frame)]) + frame for frame in frames)


@target(_can_seeds)
def can(data):
    """A message is one unbroken run of fragments. Each frame of the input follows its length."""
    exchange, rest = _awaited(data), data[2:]
    assembler, run = can_framing.Assembler(), []
    while rest:
        size = rest[0] % 65
        frame, rest = rest[1 : 1 + size], rest[1 + size :]
        if not can_framing.is_from_board(frame):
            continue
        run = [frame] if frame[0] & can_framing.FIRST else [*run, frame]
        with suppress(DamagedReply):
            if (message := assembler.feed(frame)) is not None:
                assert [part[0] >> 7 for part in run] == [n % 2 for n in range(len(run))]
                assert message == b"".join(part[1:][: part[0] & 7 or None] for part in run)
                assert _message(exchange, exchange.open(message)) == message

    message = data[:258].ljust(2)
    for fd, at_least_two in ((False, False), (False, True), (True, False), (True, True)):
        frames = can_framing.split(message, fd=fd, at_least_two=at_least_two)
        assert [*map(assembler.feed, frames)] == [*[None] * (len(frames) - 1), message]
        assert len(frames) > at_least_two
        assert {*map(len, frames)} <= {*range(2, 9), *((12, 16, 20, 24, 32, 48, 64) * fd)}


def _mailbox_seeds():
    for folder, start in (("v4", ""), ("legacy", "e0073c08")):
        for head, line in _answered(folder, "pdbdm*"):
            yield head + bytes.fromhex(start + line["wire_response"])


@target(_mailbox_seeds)
def mailbox(data):
    """Whatever RAM holds, no read or reply passes the end marker of a mailbox found in it."""
    memory = data[2:]
    for box in candidates(memory, 0):
        assert memory.startswith(box.start_marker, box.address)
        exchange = _awaited(bytes([data[0] & _LONG | (box.generation == "legacy"), data[1]]))
        image = memory[box.address :].ljust(box.end_offset, b"\0")
        likely = box.likely_image_size(exchange)
        assert box.body_offset < likely <= box.end_offset
        with suppress(DamagedReply):
            size = box.image_size(exchange, image[:likely])
            assert size <= box.end_offset
            reply = box.open(exchange, image[:size])
            assert reply == box.open(exchange, image)
            assert reply.data in image[box.body_offset : size]
            assert exchange.reply_size in (LONG, len(reply.data)) or not reply.ok
