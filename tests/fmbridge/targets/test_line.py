"""No wrong value and no repeated write, whatever the serial line does."""

import asyncio
import contextlib

import pytest

from fmbridge.errors import BoardChanged, BoardSilent, NoReply, OutcomeUnknown
from fmbridge.links.serial import SerialLink
from fmbridge.links.settings import SerialSettings
from fmbridge.protocol.commands import ReadMemory, SendAppCommand, WriteMemory
from fmbridge.simulator.faults import Faults
from fmbridge.simulator.motor import COUNT, motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from fmbridge.targets.v4 import V4Target

TIMEOUT = 0.25
SCRATCH = motor_board().address_of("scratch")


class Bench:
    def __init__(self, simulator):
        self.simulator, self.board, self.faults = simulator, simulator.board, simulator.faults
        self.target = V4Target(SerialLink(SerialSettings(port=simulator.port)), TIMEOUT)
        self.board.write(SCRATCH, bytes(range(256)))

    async def connect(self):
        async with asyncio.timeout(30):
            while True:
                with contextlib.suppress(BoardSilent, NoReply):
                    return await self.target.connect()

    async def read(self, offset):
        """Return the value, or None for an error."""
        try:
            return (await self.target.request(ReadMemory(SCRATCH + offset, 4))).data
        except BoardSilent:
            await self.connect()
        except NoReply:
            pass
        return None

    async def reads_are_right(self):
        values = {offset: await self.read(offset) for offset in range(0, 64, 4)}
        assert all(value in (None, bytes(range(at, at + 4))) for at, value in values.items())
        assert values[60] is not None


@pytest.fixture
async def bench():
    async with contextlib.AsyncExitStack() as stack:

        async def start(board=None, **line):
            simulator = SerialSimulator(board or motor_board(frozen=True), **line)
            bench = Bench(stack.enter_context(simulator))
            stack.push_async_callback(bench.target.close)
            await bench.connect()
            return bench

        yield start


@pytest.mark.parametrize("timeouts_late", [1.2, 2.5, 10])
async def test_a_late_reply_never_answers_another_request(bench, timeouts_late):
    b = await bench()
    b.faults.once("late_reply", seconds=timeouts_late * TIMEOUT)
    await b.reads_are_right()


async def test_a_late_marker_proves_nothing(bench):
    b = await bench()
    for _ in range(6):
        b.faults.once("late_reply", seconds=1.7 * TIMEOUT)
    await b.reads_are_right()


@pytest.mark.parametrize(
    "fault", ["drop_request", "drop_reply", "corrupt_request", "corrupt_reply", "noise"]
)
async def test_a_read_is_retried(bench, fault):
    b = await bench()
    b.faults.once(fault)
    assert await b.read(8) == bytes([8, 9, 10, 11])
    assert b.faults.injected[fault] == 1


async def test_after_noise_a_reply_is_followed_by_a_fence(bench):
    b = await bench()
    b.faults.once("noise")
    await b.read(0)
    b.board.log.clear()
    await b.read(4)
    assert [request.code for request in b.board.log] == [0x21, 0]


async def test_an_unasked_reply_is_not_taken_for_the_next_one(bench):
    b = await bench()
    b.simulator.send(bytes.fromhex("2b0078563412c9"))
    await asyncio.sleep(0.1)  # it must have arrived: no host can tell one that comes later
    await b.reads_are_right()


async def test_a_register_is_not_read_twice(bench):
    b = await bench()
    b.faults.once("drop_reply")
    with pytest.raises(NoReply):
        await b.target.request(ReadMemory(SCRATCH, 4, volatile=True))
    assert b.board.counts[0x21] == 1


@pytest.mark.parametrize("command", [WriteMemory(SCRATCH + 100, b"go"), SendAppCommand(COUNT)])
@pytest.mark.parametrize("fault", ["drop_reply", "corrupt_reply", "late_reply"])
async def test_a_change_whose_reply_is_lost_runs_once(bench, command, fault):
    b = await bench(faults=Faults(lateness=1.5 * TIMEOUT))
    b.faults.once(fault)
    with pytest.raises(OutcomeUnknown):
        await b.target.request(command)
    await b.reads_are_right()
    assert b.board.counts[command.code] == 1


async def test_a_write_that_the_board_did_not_receive_is_sent_again(bench):
    b = await bench()
    b.faults.once("corrupt_request")
    assert (await b.target.request(WriteMemory(SCRATCH, b"go"))).ok
    assert (b.board.counts[0x23], b.board.read(SCRATCH, 2)) == (1, b"go")


@pytest.mark.parametrize("complaint", [b"\x2b\x82\x87", b"\x2b\x83\x80"])
async def test_a_complaint_drawn_by_noise_does_not_repeat_a_write(bench, complaint):
    b = await bench()
    b.board.on_request = lambda request: request.code == 0x23 and b.simulator.send(complaint)
    b.faults.once("late_reply", seconds=0.01)
    with pytest.raises(OutcomeUnknown):
        await b.target.request(WriteMemory(SCRATCH, b"go"))
    assert b.board.counts[0x23] == 1


async def test_a_complaint_that_cannot_be_checked_does_not_repeat_a_write(bench):
    b = await bench()
    b.faults.once("corrupt_request", code=0x23)
    b.faults.once("drop_reply", code=0x20)
    with pytest.raises(OutcomeUnknown):
        await b.target.request(WriteMemory(SCRATCH, b"go"))
    assert b.board.counts[0x23] == 0
    b.board.reflash(name="other")  # which the missed reply may have meant
    with pytest.raises(BoardChanged):
        await b.target.request(ReadMemory(SCRATCH, 4))


async def test_a_request_that_never_arrives_whole_is_given_up(bench):
    b = await bench()
    for _ in range(10):
        b.faults.once("corrupt_request", code=0x21)
    with pytest.raises(NoReply, match="keeps answering"):
        await b.target.request(ReadMemory(SCRATCH, 4))
    assert b.faults.injected["corrupt_request"] == 3


async def test_no_read_is_retried_on_new_firmware(bench):
    b = await bench()
    b.board.on_request = lambda request: request.code == 0x21 and b.board.reflash(name="other")
    b.faults.once("drop_reply")
    with pytest.raises(BoardChanged):
        await b.target.request(ReadMemory(SCRATCH, 4))
    assert [request.code for request in b.board.log].count(0x21) <= 1


@pytest.mark.parametrize("other", [{"mtu": 64}, {"scopes": 1}, {"without": {"base_address"}}])
async def test_any_change_of_configuration_is_noticed(bench, other):
    b = await bench()
    for _ in range(11):
        await b.target.heartbeat()
    b.simulator.board = motor_board(frozen=True, **other)
    with pytest.raises(BoardChanged):
        for _ in range(11):
            await b.target.heartbeat()


@pytest.mark.parametrize(
    "quirks",
    [
        {"faults": Faults(echo=True)},
        {"faults": Faults(lumps=True), "baud": 115200},
        {"faults": Faults(echo=True, lumps=True)},
        {"boot_text": b"boot +1.2 C++\r\n+"},
        {"board": motor_board(frozen=True, debug_frame=True)},
    ],
    ids=["echo", "lumps", "echo in lumps", "boot text", "debug frame"],
)
async def test_real_lines(bench, quirks):
    b = await bench(**quirks)
    assert (await b.target.request(WriteMemory(SCRATCH + 100, b"+\0\0+" * 8))).ok
    assert (await b.target.request(ReadMemory(SCRATCH + 100, 32))).data == b"+\0\0+" * 8
    await b.reads_are_right()
