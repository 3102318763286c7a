"""Direct BDM, through unmodified pyOCD."""

import pytest
import pytest_asyncio

from fmbridge.errors import LinkError, OutcomeUnknown
from fmbridge.links.settings import ProbeSettings
from fmbridge.protocol.commands import GetTsaInfo, ReadMemory, SendAppCommand, WriteMemory
from fmbridge.protocol.messages import OK, Reply
from fmbridge.simulator.motor import motor_board
from fmbridge.targets.bdm import BdmTarget
from tests.support.probes import probe_simulator

# One child process for all: it takes most of a second to start.
pytestmark = pytest.mark.asyncio(loop_scope="module")
FREE, END_OF_RAM, FLASH = 0x2000E000, 0x20010000, 0x08000000


@pytest.fixture(scope="module")
def simulator():
    with probe_simulator(motor_board(frozen=True), mailbox=False) as running:
        yield running


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def target(simulator):
    connected = BdmTarget(ProbeSettings(probe=simulator.address))
    await connected.connect()
    yield connected
    await connected.close()


async def test_it_is_a_v4_board_with_memory_alone(target):
    info = await target.connect()
    assert (info.protocol, info.mtu, info.remote_access) == ("bdm", 240, True)
    for command in (GetTsaInfo(0), SendAppCommand(1)):
        assert await target.request(command) == Reply(0x81)


@pytest.mark.parametrize(("offset", "size"), [(0, 4), (0, 2), (2, 2), (1, 1), (3, 1)])
async def test_an_aligned_value_moves_in_one_access(target, simulator, offset, size):
    simulator.accesses.clear()
    await target.request(WriteMemory(FREE + offset, b"abcd"[:size]))
    assert (await target.request(ReadMemory(FREE + offset, size))).data == b"abcd"[:size]
    assert list(simulator.accesses) == [(kind, FREE + offset, size) for kind in ("write", "read")]


async def test_a_masked_write_touches_only_the_words_under_its_mask(target, simulator):
    simulator.board.write(FREE, b"\xaa" * 12)
    simulator.accesses.clear()
    mask = bytes.fromhex("00000000 0f00ff00 00000000")
    assert await target.request(WriteMemory(FREE, b"\x55" * 12, mask)) == OK
    assert simulator.board.read(FREE, 12) == bytes.fromhex("aaaaaaaa a5aa55aa aaaaaaaa")
    assert [a for a in simulator.accesses if a[0] == "write"] == [("write", FREE + 4, 4)]


@pytest.mark.parametrize(
    "command",
    [
        ReadMemory(END_OF_RAM, 4),
        ReadMemory(END_OF_RAM - 8, 16),
        WriteMemory(END_OF_RAM, bytes(16)),
        WriteMemory(END_OF_RAM - 4, b"12345678", b"\xff" * 8),
        WriteMemory(FLASH, bytes(4)),
    ],
)
async def test_a_bus_fault_fails_that_request_alone(target, simulator, command):
    last_word = simulator.board.read(END_OF_RAM - 4, 4)
    assert await target.request(command) == Reply(0x89)
    assert await target.request(ReadMemory(END_OF_RAM - 4, 4)) == Reply(0, last_word)


async def test_a_write_that_faults_part_of_the_way_is_no_plain_error(target):
    with pytest.raises(OutcomeUnknown):
        await target.request(WriteMemory(END_OF_RAM - 4, b"abcdefgh"))


async def test_only_the_write_that_met_the_outage_is_in_doubt(target, simulator):
    simulator.unplug()
    with pytest.raises(OutcomeUnknown):
        await target.request(WriteMemory(FREE, b"a"))
    with pytest.raises(LinkError):
        await target.request(WriteMemory(FREE, b"a"))
    simulator.replug()
    await target.connect()
    assert await target.request(WriteMemory(FREE, b"a")) == OK
