import pytest

from fmbridge.simulator.motor import motor_board
from tests.support import recordings
from tests.support.bridge import until
from tests.support.frames import scope_payload, uleb
from tests.support.recorded_boards import board_for

SCRATCH = motor_board().address_of("scratch")
SETOSC, READOSC = 0x26, 0x27


def numbered(**options):
    board = motor_board(frozen=True, **options)
    board.write(SCRATCH, bytes(range(256)))
    return board


async def with_scope(bridge, offsets):
    client = await bridge.frames()
    assert await client.status(SETOSC, scope_payload([(SCRATCH + at, 1) for at in offsets])) == 0
    return client, (0, bytes(offsets))


async def test_a_virtual_scope_answers_as_the_recorded_real_one(share):
    board = board_for("v4", "serial-scope")
    client = await (await share(board)).frames()
    for step in recordings.lines("v4", "serial-scope"):
        board.tick(step.get("tick", 0))
        if "command" in step and step["note"] != "too many variables":  # ours hold more
            answer = await client.request(step["command"], bytes.fromhex(step["payload"]))
            assert answer == (step["status"], bytes.fromhex(step["data"])), step["note"]


@pytest.mark.parametrize(("scopes", "clients", "variables"), [(2, 2, 8), (1, 4, 2), (2, 4, 4)])
async def test_scopes_that_fit_the_boards_together_cost_no_set_up(
    share, scopes, clients, variables
):
    bridge = await share(board := numbered(scopes=scopes))
    users = [
        await with_scope(bridge, range(40 * n, 40 * n + 2 * variables, 2)) for n in range(clients)
    ]
    for client, expected in users * 2:
        assert await client.request(READOSC, b"\0") == expected
    board.counts.clear()
    for client, expected in users * 5:
        assert await client.request(READOSC, b"\0") == expected
    assert {code: n for code, n in board.counts.items() if code != 0x20} == {READOSC: 5 * clients}


async def test_more_scopes_than_fit_still_take_one_transfer_a_sample(share):
    bridge = await share(board := numbered(scopes=1))
    users = [await with_scope(bridge, range(n, n + 80, 10)) for n in range(3)]
    for client, expected in users * 3:
        assert await client.request(READOSC, b"\0") == expected
    assert (board.counts[READOSC], board.counts[0x21] + board.counts[0x22]) == (9, 0)


@pytest.mark.parametrize("options", [{"without": {"scope"}}, {"max_variables": 4}])
async def test_a_scope_works_where_the_board_has_none_or_too_small_a_one(share, options):
    client, expected = await with_scope(
        await share(numbered(**options)), [9, 3, 3, *range(20, 60, 2)]
    )
    assert (await client.request(0x20, b"\0SC\0"))[1][-1] >= 1
    assert [await client.request(READOSC, b"\0") for _ in range(3)] == [expected] * 3


async def test_a_scope_outlives_a_reset(share):
    bridge = await share(board := numbered())
    client, expected = await with_scope(bridge, [1, 5])
    assert await client.request(READOSC, b"\0") == expected
    board.reset()
    board.write(SCRATCH, bytes(range(256)))
    assert await client.request(READOSC, b"\0") == expected


async def test_a_departed_clients_variables_are_read_no_more(share):
    bridge = await share(board := numbered(scopes=1))
    (leaver, _), (stayer, expected) = [await with_scope(bridge, at) for at in ([1, 3], [5, 7])]
    for client in (leaver, stayer):
        await client.request(READOSC, b"\0")
    leaver.close()
    await until(lambda: len(bridge.board.sessions) == 1)
    assert await stayer.request(READOSC, b"\0") == expected
    assert [r.reply.data for r in board.log if r.code == READOSC][-1] == b"\5\7"


async def test_a_register_is_read_for_its_own_client_only(share):
    bridge = await share(board := numbered(scopes=1), plain_memory=[[SCRATCH, 100]])
    users = [await with_scope(bridge, at) for at in ([1, 200], [5, 7])]
    for client, expected in users * 3:
        assert await client.request(READOSC, b"\0") == expected
    assert sum(200 in r.reply.data for r in board.log if r.code == READOSC) == 3


async def test_a_set_up_whose_reply_is_lost_cannot_mix_up_two_clients(share):
    bridge = await share(numbered(scopes=1))
    users = [await with_scope(bridge, range(n, n + 80, 10)) for n in range(2)]
    assert await users[0][0].request(READOSC, b"\0") == users[0][1]
    for _ in range(3):
        bridge.simulator.faults.once("corrupt_reply", code=SETOSC)
    for client, expected in users[::-1] * 2:
        assert await client.request(READOSC, b"\0") == expected


async def test_a_variable_that_the_board_refuses_fails_the_whole_sample(share):
    client = await (await share(numbered(safety=True))).frames()
    assert await client.status(SETOSC, scope_payload([(SCRATCH, 4), (0x2000FF00, 4)])) == 0
    assert await client.request(READOSC, b"\0") == (0x89, b"")


async def test_a_sample_that_no_reply_could_hold_is_refused(share):
    client = await (await share(numbered(mtu=64))).frames()
    assert await client.status(SETOSC, b"\0\1\1\x08") == 0
    for slot in range(8):
        assert await client.status(SETOSC, bytes([0, 2, 7, slot, *uleb(SCRATCH), 8])) == 0
    assert await client.request(READOSC, b"\0") == (0x86, b"")
