"""The CAN link on the kernel's SocketCAN. Runs only in the virtual machine that run.sh boots."""

import asyncio
import random
import subprocess
import time
from contextlib import asynccontextmanager

import can
import pytest

from fmbridge.errors import LinkLost
from fmbridge.links.can.discovery import can_interfaces
from fmbridge.links.can.link import CanLink
from fmbridge.links.settings import CanSettings
from fmbridge.protocol.commands import ReadMemory, WriteMemory
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.can import CanSimulator
from fmbridge.targets.detect import DetectingTarget

TIMEOUT = 3  # the machine is emulated
WIDE = {"command_id": 0x18DA0001, "response_id": 0x7AA, "extended": True}


def run(command):
    subprocess.run(command.split(), check=True)


def create_interface():
    run("ip link add vcan0 type vcan")
    run("ip link set vcan0 mtu 72 up")


@pytest.fixture(autouse=True)
def interface():
    create_interface()
    yield
    run("ip link del vcan0")


def on_bus(board, **addressing):
    bus = {"interface": "socketcan", "channel": "vcan0", "fd": True}
    return CanSimulator(board, bus=bus, **addressing)


@asynccontextmanager
async def target_for(**addressing):
    link = CanLink(CanSettings(channel="vcan0", **addressing))
    target = DetectingTarget(link, TIMEOUT)
    try:
        yield target
    finally:
        await target.close()


async def round_trip(target, board, size=200):
    address, data = board.address_of("scratch"), random.randbytes(size)
    assert (await target.request(WriteMemory(address, data))).ok
    assert board.read(address, size) == data
    assert (await target.request(ReadMemory(address, size))).data == data


async def cause_of(attempt):
    with pytest.raises(LinkLost) as lost:
        await attempt
    return lost.value.cause


async def assert_idle():
    cpu = time.process_time()
    await asyncio.sleep(2)
    assert time.process_time() - cpu < 0.5


async def test_a_v4_board_on_fd_and_a_legacy_board_share_a_busy_bus():
    new, old = motor_board(frozen=True), legacy_motor_board(frozen=True)
    with on_bus(new, fd=True) as bus, can.Bus("vcan0", "socketcan") as other:
        bus.add_board(old, **WIDE)
        other.send_periodic(can.Message(arbitration_id=0x7AB, is_extended_id=False), 0.02)
        async with target_for(fd=True) as one, target_for(**WIDE) as two:
            found = await asyncio.gather(one.connect(), two.connect())
            assert [info.protocol for info in found] == ["v4", "legacy"]
            for size in (1, 4, 11, 63, 200):
                await asyncio.gather(round_trip(one, new, size), round_trip(two, old, size))
    assert new.crashes == old.crashes == []


async def test_a_full_transmit_queue_is_waited_out():
    board = motor_board(frozen=True)
    with on_bus(board):
        async with target_for() as target:
            await target.connect()
            run("tc qdisc add dev vcan0 root tbf rate 1kbit burst 100 limit 160")
            address, data = board.address_of("scratch"), random.randbytes(200)
            assert (await target.request(WriteMemory(address, data))).ok
            assert board.read(address, 200) == data
    statistics = subprocess.check_output(["tc", "-s", "qdisc", "show", "dev", "vcan0"], text=True)
    assert "dropped" in statistics and "dropped 0," not in statistics


@pytest.mark.parametrize(
    ("mishap", "causes"),
    [
        ("ip link set vcan0 down", ({"can_down"}, "can_down")),
        ("ip link del vcan0", ({"can_down", "can_lost"}, "can_missing")),
    ],
)
async def test_a_downed_or_deleted_interface_is_named_costs_no_cpu_and_heals(mishap, causes):
    board = motor_board(frozen=True)
    async with target_for() as target:
        with on_bus(board):
            await target.connect()
        run(mishap)
        await assert_idle()
        assert await cause_of(target.heartbeat()) in causes[0]
        await target.close()
        assert await cause_of(target.connect()) == causes[1]
        create_interface() if "del" in mishap else run("ip link set vcan0 up")
        with on_bus(board):
            await target.connect()
            await round_trip(target, board)


async def test_a_bus_off_frame_is_named_and_a_lesser_error_frame_is_not():
    board = motor_board(frozen=True)
    with on_bus(board), can.Bus("vcan0", "socketcan") as controller:
        async with target_for() as target:
            await target.connect()
            controller.send(can.Message(arbitration_id=0x04, is_error_frame=True, data=bytes(8)))
            await round_trip(target, board)
            controller.send(can.Message(arbitration_id=0x40, is_error_frame=True, data=bytes(8)))
            assert await cause_of(target.heartbeat()) == "can_bus_off"
            await target.close()
            await target.connect()
            await round_trip(target, board)


async def test_fd_on_a_classic_interface_is_named():
    for change in ("down", "mtu 16", "up"):
        run(f"ip link set vcan0 {change}")
    async with target_for(fd=True) as target:
        with pytest.raises(LinkLost, match="CAN-FD"):
            await target.connect()


def test_the_interface_is_listed():
    assert [(found.channel, found.up, found.fd) for found in can_interfaces()] == [
        ("vcan0", True, True)
    ]
