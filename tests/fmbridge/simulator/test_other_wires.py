import time

import pytest
from pyocd.core.exceptions import Error, TransferFaultError

from fmbridge.simulator.faults import Faults
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.can import CanSimulator
from fmbridge.simulator.transports.can_node import CanNode
from fmbridge.simulator.transports.net import NetSimulator
from fmbridge.simulator.transports.probe import ProbeSimulator
from tests.support import hosts, recordings

CAN_MTU = "7420010151"
NET_PING = bytes.fromhex("000706c000008d")
LONG_WRITE = next(
    [bytes.fromhex(frame) for frame in line["wire_request"]]
    for line in recordings.exchanges("v4", "can-tour")
    if line["note"].startswith("largest request")
)


@pytest.mark.parametrize("virtual", [False, True])
def test_boards_share_a_bus(virtual, tmp_path):
    bus = {"interface": "virtual", "channel": str(tmp_path)} if virtual else None
    with CanSimulator(motor_board(), bus=bus) as simulator, hosts.can_host(simulator.link) as host:
        other = simulator.add_board(
            legacy_motor_board(), command_id=0x1234567, response_id=0x7AA, extended=True
        )
        hosts.send_frames(host, other, [CAN_MTU])
        heard = host.recv(hosts.DEADLINE)
        assert (heard.is_extended_id, heard.data.hex()) == (True, "32827e")
        hosts.send_frames(host, simulator.link, [CAN_MTU])
        assert hosts.next_frame(host) == "2740064d545500f0"


@pytest.mark.parametrize(
    ("kind", "order"),
    [
        ("lose_fragment", ([0], [1])),
        ("double_fragment", ([0, 0, 1], [0, 1, 1])),
        ("swap_fragments", ([1, 0],)),
    ],
)
def test_reply_fragments_go_wrong_as_told(kind, order):
    whole = [bytes.fromhex("2740064d545500f0"), bytes.fromhex("920170")]
    frames = CanNode(motor_board()).hear(bytes.fromhex(CAN_MTU), Faults(**{kind: 1}))
    assert [whole.index(frame) for frame in frames] in order


@pytest.mark.parametrize(
    "kind", ["lose_request_fragment", "double_request_fragment", "swap_request_fragments"]
)
def test_a_disturbed_request_runs_once_or_not_at_all(kind):
    node, faults = CanNode(motor_board(frozen=True)), Faults(**{kind: 1})
    answers = [
        reply.hex() for _ in range(50) for frame in LONG_WRITE for reply in node.hear(frame, faults)
    ]
    assert node.board.counts[0x23] == answers.count("320000") < 25
    assert any(answer.startswith("328e") for answer in answers)


def test_a_surplus_tcp_connection_waits_for_a_session():
    with (
        NetSimulator(motor_board()) as simulator,
        hosts.net_host(simulator, "tcp") as first,
        hosts.net_host(simulator, "tcp") as second,
    ):
        second.send(NET_PING)
        assert hosts.silent(second)
        first.close()
        assert second.recv(99).hex() == "00070600000000"


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_a_network_board_comes_back_on_its_port(transport):
    with NetSimulator(motor_board(), transport) as simulator:
        link = simulator.link
        for _ in range(2):
            with hosts.net_host(simulator, transport) as host:
                host.send(NET_PING)
                assert host.recv(99).hex() == "00070600000000"
                simulator.replug()
        assert simulator.link == link


def test_bare_memory_faults_without_crashing_the_firmware():
    board = motor_board(frozen=True)
    with ProbeSimulator(board, mailbox=False) as simulator, hosts.probe_host(simulator) as chip:
        board.tick(9)
        with pytest.raises(TransferFaultError):
            chip.read32(0x30000000)
        assert chip.read32(board.address_of("ticks")) == 9
        assert simulator.accesses[-1] == ("read", 0x20000000, 4)
        simulator.unplug()
        with pytest.raises(Error):
            chip.read32(0x20000000)
        simulator.replug()
        assert chip.read32(0x2000F000) == 0
    assert not board.crashes


def test_a_mailbox_is_busy_until_its_late_reply_and_returns_after_a_reset():
    simulator = ProbeSimulator(legacy_motor_board(frozen=True))
    state, deadline = simulator.mailbox_address + 3, time.monotonic() + hosts.DEADLINE
    simulator.faults.once("late_reply", seconds=0.05)
    simulator.store(state + 1, b"\xc3")
    start = time.monotonic()
    simulator.store(state, b"\2")
    while (seen := simulator.load(state, 2)) != b"\x08\x88":
        assert seen == b"\x04\xc3"
        assert time.monotonic() < deadline
    assert time.monotonic() - start >= 0.05
    simulator.board.reset()
    assert simulator.load(state - 3, 4).hex() == "e0073d01"
