"""The legacy codec against every recording."""

import random

import pytest

from fmbridge.errors import DamagedReply, Malformed, Unsupported
from fmbridge.protocol import serial_framing
from fmbridge.protocol.commands import Pipe
from fmbridge.protocol.legacy import requests, tsa
from fmbridge.protocol.legacy.info import LegacyInfo
from fmbridge.protocol.legacy.messages import LEGACY, Code
from fmbridge.protocol.legacy.requests import Dialect, TableInfo
from fmbridge.protocol.messages import LONG, Exchange, Reply
from fmbridge.protocol.spans import Span
from tests.support import recordings

NAMES = recordings.names("legacy")
#: Recorded, but never sent by the bridge: fast writes and codes that no board has.
NEVER_SENT = {0xE3, 0xE4, 0xE5, 0xF0, 0xF1, 0x7E, 0xFF}
each_recording = pytest.mark.parametrize("name", NAMES)


def board_of(name):
    return recordings.lines("legacy", name)[0]["board"]


def well_formed(name):
    return [line for line in recordings.exchanges("legacy", name) if line["command"] is not None]


def expectations(name, key):
    """Each `expect` of this kind, with the last successful exchange before it."""
    last = None
    for line in recordings.lines("legacy", name):
        if line.get("status") in (0x00, 0x40):
            last = bytes.fromhex(line["data"])
        elif key in line.get("expect", ()):
            yield line["expect"][key], last


def variable_list(dialect, data):
    step = 1 + dialect.address_size
    return [
        Span(dialect.number(data[at + 1 : at + step]), data[at]) for at in range(1, len(data), step)
    ]


def recorder_set_up(dialect, payload):
    rows, after, divisor = dialect.numbers(payload[1:7], 2)
    at = 7 + dialect.address_size
    size, kind = payload[at], requests.TriggerType(payload[at + 1])
    threshold = int.from_bytes(
        payload[at + 2 : at + 2 + size], dialect.byte_order, signed=kind == 1
    )
    variable = Span(dialect.number(payload[7:at]), size)
    trigger = requests.RecorderTrigger(requests.Edge(payload[0]), variable, kind, threshold)
    variables = variable_list(dialect, payload[at + 6 :])
    return requests.RecorderSetUp(rows, after, divisor, trigger, variables)


def rebuild(code, payload, byte_order):
    """Take a recorded request apart, and have the codec build it again from its fields."""
    extended = code.name.endswith("_EX")
    dialect = Dialect(byte_order, 4 if extended else 2)
    address = dialect.number(payload[1 : 1 + dialect.address_size])
    body = payload[1 + dialect.address_size :]
    builders = {
        "UNDEFINED": lambda: requests.undefined(payload),
        "GETINFO": lambda: requests.GET_INFO,
        "GETINFOBRIEF": lambda: requests.GET_BRIEF_INFO,
        "READMEM": lambda: dialect.read(address, payload[0]),
        "READVAR8": lambda: dialect.fast_read(dialect.number(payload), 1),
        "READVAR16": lambda: dialect.fast_read(dialect.number(payload), 2),
        "READVAR32": lambda: dialect.fast_read(dialect.number(payload), 4),
        "WRITEMEM": lambda: dialect.write(address, body),
        "WRITEMEMMASK": lambda: dialect.write(address, body[: payload[0]], body[payload[0] :]),
        "SETUPSCOPE": lambda: dialect.set_up_scope(variable_list(dialect, payload)),
        "SETUPREC": lambda: dialect.set_up_recorder(recorder_set_up(dialect, payload)),
        "STARTREC": lambda: requests.START_RECORDER,
        "STOPREC": lambda: requests.STOP_RECORDER,
        "GETRECSTS": lambda: requests.GET_RECORDER_STATUS,
        "GETRECBUFF": dialect.get_recorder_buffer,
        "SENDAPPCMD": lambda: requests.send_app_command(payload[0], payload[1:]),
        "GETAPPCMDSTS": lambda: requests.GET_APP_STATUS,
        "GETAPPCMDDATA": lambda: requests.get_app_data(payload[0]),
        "GETTSAINFO": lambda: dialect.get_table_info(dialect.number(payload)),
        "GETSTRLEN": lambda: dialect.get_string_length(dialect.number(payload)),
        "PIPE": lambda: (
            requests.pipe(Pipe(payload[0] & 0x7F, payload[0] > 0x7F, payload[1], payload[2:]))
            if payload
            else requests.EMPTY_PIPE
        ),
    }
    return builders[code.name.removesuffix("_EX")]()


def cannot_be_built(line):
    """The recorded mistakes that the codec has no way to make."""
    return (
        line["command"] in NEVER_SENT
        or (line["command"] == Code.GETAPPCMDDATA and not line["payload"].endswith("00"))
        or line["note"].startswith(("write announcing", "no code byte", "8-byte trigger"))
    )


def exchange_for(line, board):
    code, payload = line["command"], bytes.fromhex(line["payload"])
    size = LONG if code == Code.PIPE else len(line["data"]) // 2
    if code == Code.READSCOPE:
        return requests.read_scope(size)
    if cannot_be_built(line):
        return Exchange(LEGACY, code, payload, size)
    return rebuild(Code(code), payload, board["byte_order"])


@each_recording
def test_requests_are_encoded_as_recorded(name):
    board = board_of(name)
    on_the_wire = {"serial": serial_framing.encode, "can": bytes, "pdbdm": lambda m: m[:-1]}
    for line in well_formed(name):
        wire = on_the_wire[board["link"]](exchange_for(line, board).message)
        assert wire.hex() == line["wire_request"], line["note"]


@each_recording
def test_replies_are_decoded_as_recorded(name):
    board = board_of(name)
    for line in recordings.exchanges("legacy", name):
        if line["wire_response"] is None:
            continue
        malformed = line["command"] is None
        exchange = requests.undefined() if malformed else exchange_for(line, board)
        wire = bytes.fromhex(line["wire_response"])
        expected = Reply(line["status"], bytes.fromhex(line["data"]))
        if board["link"] == "serial":
            for chunks in ([wire], [bytes([byte]) for byte in wire]):
                decoder = serial_framing.ReplyDecoder()
                decoder.expect(exchange)
                replies = [decoder.feed(chunk) for chunk in chunks]
                assert (replies[-1], any(replies[:-1]), decoder.unexpected) == (expected, False, 0)
        elif board["link"] == "can":
            assert exchange.open(wire) == expected
        else:
            assert exchange.check(expected) == expected


@pytest.mark.parametrize("name", ["full-detect", "minimal", "large", "be16", "word16", "can"])
def test_information_means_what_was_recorded(name):
    [(expected, data)] = expectations(name, "info")
    info = LegacyInfo(data)
    assert info.plausible
    assert info.byte_order == board_of(name)["byte_order"]
    assert info.protocol_version == expected["protVer"]
    assert info.bus_width == expected["dataBusWdt"]
    assert info.driver_version == "{globVerMajor}.{globVerMinor}".format(**expected)
    assert info.buffer_size == expected["cmdBuffSize"]
    assert info.recorder_bytes == expected.get("rec_buffer_bytes", 0)
    assert info.recorder_period_ns == expected.get("rec_period_ns", 0)
    assert info.description == expected.get("descr", "")


@pytest.mark.parametrize("name", ["full-tsa", "be16-tsa"])
def test_table_information_means_what_was_recorded(name):
    board = board_of(name)
    dialect = Dialect(board["byte_order"], board["address_bits"] // 8)
    tables = list(expectations(name, "tsa_table"))
    assert len(tables) == 3
    for expected, data in tables:
        assert dialect.table_info(data) == tuple(expected[key] for key in TableInfo._fields)


@pytest.mark.parametrize(
    ("base", "ns"), [("0200", 2e9), ("3280", 50e3), ("f4c1", 500), ("0040", 0)]
)
def test_time_base_has_four_units(base, ns):
    assert LegacyInfo(bytes.fromhex("03000102003c0002" + base) + bytes(25)).recorder_period_ns == ns


def test_description_is_printable_and_needs_no_terminator():
    raw = bytes.fromhex("03000102003c00020140") + b"a\x1b[2J\xff" + b"x" * 19
    assert LegacyInfo(raw).description == "a?[2J?" + "x" * 19


@pytest.mark.parametrize("raw", ["", "0000", "00000102000b", "04000102000b", "03000302000b"])
def test_other_data_is_not_taken_for_information(raw):
    assert not LegacyInfo(bytes.fromhex(raw)).plausible


def test_any_plausible_information_can_be_read():
    rng = random.Random(1)
    for _ in range(500):
        info = LegacyInfo(bytes([3, rng.randrange(256), 1]) + rng.randbytes(rng.choice([3, 32])))
        assert info.description.isprintable()
        assert 0 <= info.recorder_bytes < 1 << 22
        assert 0 <= info.recorder_period_ns < 10**9 << 14


def test_any_one_changed_byte_of_a_reply_is_noticed():
    line = well_formed("can")[0]
    message = bytes.fromhex(line["wire_response"])
    rng = random.Random(2)
    for at in range(len(message)):
        damaged = bytearray(message)
        damaged[at] ^= rng.randrange(1, 256)
        with pytest.raises(DamagedReply):
            requests.GET_INFO.open(bytes(damaged))


def test_a_recorder_status_does_not_pass_for_a_write_being_done():
    with pytest.raises(DamagedReply):
        Dialect("little", 4).write(0, b"x").open(bytes.fromhex("02fe"))


@pytest.mark.parametrize(("code", "size"), [(0x05, 254), (0x05, 255), (0xC0, 1), (0xE0, 2)])
def test_a_payload_that_a_board_would_misread_is_never_encoded(code, size):
    with pytest.raises(Malformed):
        LEGACY.seal(code, bytes(size))


def test_a_hawk_table_is_read_at_twice_its_address():
    assert tsa.Table.of(TableInfo(0x0202, 80, 0x1000)) == (0x2000, 10, 2)


def test_a_table_of_another_version_is_refused():
    with pytest.raises(Unsupported, match="0x101"):
        tsa.Table.of(TableInfo(0x0101, 80, 0x1000))
