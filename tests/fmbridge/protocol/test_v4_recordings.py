"""The serial, TCP and UDP recordings, through our codecs."""

import pytest

from fmbridge.errors import Malformed
from fmbridge.protocol import net_framing, rules, serial_framing
from fmbridge.protocol.board_info import decode_item, encode_item
from fmbridge.protocol.codes import Code
from fmbridge.protocol.commands import GetConfig, ReadScope
from fmbridge.protocol.messages import V4, Exchange, Reply
from fmbridge.protocol.parsing import parse
from fmbridge.protocol.replies import RecorderLimits, password_key
from tests.support import recordings

SERIAL = recordings.names("v4", "serial-*")
NET = recordings.names("v4", "tcp-*") + recordings.names("v4", "udp-*")
CUTS = {"whole": lambda data: [data], "bytewise": lambda data: [bytes([byte]) for byte in data]}

#: What the real driver accepts, and should not. Each must be refused.
LAX = {
    "size says 8, 2 bytes follow: accepted",
    "READMEM with an address but no size: the old size is still in the buffer",
    "surplus payload is ignored",
    "over-long ULEB is accepted",
    "address bits above 32 are dropped",
    "code 0xFF is accepted",
    "config index 12, one past the end",
}


def decoded(name):
    return [step for step in recordings.exchanges("v4", name) if step["command"] is not None]


def reply_size(step):
    try:
        command = parse(step["command"], bytes.fromhex(step["payload"]))
    except (Malformed, TypeError):
        command = None
    if command is None or isinstance(command, ReadScope):  # the request alone does not tell
        return rules.LONG if step["status"] == 0x40 else len(step["data"]) // 2
    return rules.reply_size(command)


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("name", SERIAL)
def test_serial_exchanges(name, cut):
    decoder = serial_framing.ReplyDecoder()
    for step in recordings.exchanges("v4", name):
        if not step.get("raw"):
            message = V4.seal(step["command"], bytes.fromhex(step["payload"]))
            assert serial_framing.encode(message).hex() == step["wire_request"]
        if step["wire_response"] is not None:
            decoder.expect(Exchange(V4, 0, b"", reply_size(step)))
            *early, last = map(decoder.feed, CUTS[cut](bytes.fromhex(step["wire_response"])))
            assert not any(early)
            assert last == Reply(step["status"], bytes.fromhex(step["data"])), step["note"]
    assert decoder.unexpected == 0


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("name", NET)
def test_network_exchanges(name, cut):
    decoder = net_framing.FrameDecoder(2048)
    for step in recordings.exchanges("v4", name):
        if step.get("raw"):
            continue
        sides = [(step["command"], step["payload"], step["wire_request"])]
        if step["wire_response"] is not None:
            sides.append((step["status"], step["data"], step["wire_response"]))
        for code, payload, wire in sides:
            frame = (step["seq"], code, bytes.fromhex(payload))
            assert net_framing.encode(*frame).hex() == wire
            for piece in CUTS[cut](bytes.fromhex(wire)):
                assert decoder.next_frame() is None
                decoder.feed(piece)
            assert decoder.next_frame() == frame


def test_frames_that_end_a_real_session_are_malformed():
    fatal = [s for s in recordings.exchanges("v4", "tcp-link") if s.get("closed")]
    assert len(fatal) == 3
    for step in fatal:
        with pytest.raises(Malformed):
            net_framing.decode_datagram(bytes.fromhex(step["wire_request"]), 240)


@pytest.mark.parametrize("name", recordings.names("v4"))
def test_a_request_is_refused_only_if_the_board_refused_it_or_should_have(name):
    for step in decoded(name):
        payload = bytes.fromhex(step["payload"])
        try:
            command = parse(step["command"], payload)
        except Malformed as refusal:
            # A board without the feature says 0x81 before it looks at the payload.
            assert step["note"] in LAX or step["status"] in (refusal.status, 0x81), step["note"]
        else:
            assert step["note"] not in LAX
            assert isinstance(command, GetConfig) or command.payload() == payload, step["note"]


def test_the_recordings_use_every_command():
    used = {step["command"] for name in recordings.names("v4") for step in decoded(name)}
    assert used >= set(Code)
    assert {command.code for command in rules.RULES} == set(Code)


def expectations(name, key):
    return [
        line["expect"][key]
        for line in recordings.lines("v4", name)
        if key in line.get("expect", {})
    ]


@pytest.mark.parametrize("name", ["serial-connect", "serial-small"])
def test_configuration_items(name):
    config = {}
    for step in decoded(name):
        if step["command"] == Code.GETCONFIG:
            item = parse(step["command"], bytes.fromhex(step["payload"])).name
            config[item] = decode_item(item, bytes.fromhex(step["data"])[len(item) + 1 :])
            assert encode_item(item, config[item]).hex() == step["data"]
    assert [config] == expectations(name, "config")


def test_password_keys():
    logins = expectations("serial-auth", "auth")
    keys = [password_key(a["password"].encode(), bytes.fromhex(a["salt"])).hex() for a in logins]
    assert keys == [login["key"] for login in logins] != []


def test_recorder_limits():
    answers = [s["data"] for s in decoded("serial-recorder") if s["payload"] in ("0082", "0182")]
    limits = [RecorderLimits.decode(bytes.fromhex(data))._asdict() for data in answers]
    assert limits == expectations("serial-recorder", "recorder_limits")
