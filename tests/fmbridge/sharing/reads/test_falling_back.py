"""An optimisation that fails costs no client its read, and is not tried for ever."""

from fmbridge.simulator.motor import motor_board
from tests.support.frames import scope_payload

SCRATCH = motor_board().address_of("scratch")
READMEM_BA, SETOSC, READOSC = 0x22, 0x26, 0x27
SCATTERED = range(0, 80, 10)


async def sampling(share, offsets, **options):
    board = motor_board(frozen=True, **options)
    board.write(SCRATCH, bytes(range(256)))
    bridge = await share(board, timeout=0.2)
    client = await bridge.frames()
    assert await client.status(SETOSC, scope_payload([(SCRATCH + at, 1) for at in offsets])) == 0

    async def sample(times):
        for _ in range(times):
            assert await client.request(READOSC, b"\0") == (0, bytes(offsets))

    return board, bridge.simulator.faults, sample


async def test_a_set_up_that_overflows_the_receive_queue_is_sent_in_parts(share):
    board, _, sample = await sampling(share, SCATTERED, receive_queue=32)
    await sample(10)
    board.reset()
    board.write(SCRATCH, bytes(range(256)))
    await sample(10)
    assert (board.unanswered, board.counts[READMEM_BA]) == (1, 0)


async def test_a_set_up_that_is_always_lost_is_given_up(share):
    board, faults, sample = await sampling(share, SCATTERED)
    for _ in range(20):
        faults.once("drop_request", code=SETOSC)
    await sample(10)
    assert (faults.injected["drop_request"], board.counts[READOSC]) == (4, 0)


async def test_a_scope_that_is_never_answered_is_given_up(share):
    _, faults, sample = await sampling(share, SCATTERED)
    for _ in range(20):
        faults.once("drop_reply", code=READOSC)
    await sample(10)
    assert faults.injected["drop_reply"] == 3


async def test_a_joined_read_that_is_lost_is_given_up(share):
    board, faults, sample = await sampling(share, [0, 1, 2])
    for _ in range(3):
        faults.once("drop_reply", code=(0x21, READMEM_BA))
    await sample(10)
    assert board.counts[0x21] + board.counts[READMEM_BA] == 3 + 10 * 3


async def test_a_recorder_is_set_up_through_a_short_queue(share):
    board = motor_board(receive_queue=32)
    rpc = await (await share(board, timeout=0.2)).rpc()
    names = ["ticks", "motor.speed", "motor.current", "gain"]
    for _ in range(2):
        await rpc.call("SetupRecorder", 0, {"pointsTotal": 10}, names)
    assert (await rpc.call("GetRecorderStatus", 0), board.unanswered) == (1, 1)
