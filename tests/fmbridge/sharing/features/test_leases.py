import contextlib

import pytest

from fmbridge.simulator.motor import CALIBRATE, COUNT, PING, REVERSE_BYTES, motor_board
from fmbridge.simulator.transports.net import NetSimulator
from tests.support import frames, recordings
from tests.support.bridge import running_bridge, until
from tests.support.frames import recorder_payload
from tests.support.recorded_boards import board_for

TICKS = motor_board().address_of("ticks")
SETREC, GETREC, PIPE, SEND, STATUS, DATA, LOCK = 0x24, 0x25, 0x28, 0x30, 0x31, 0x32, 0x33
RECORD = recorder_payload([(TICKS, 4)], 10)
BUSY = (0x87, b"")


async def two_clients(share, timeout=5, **limits):
    bridge = await share(settings={"limits": limits}, timeout=timeout)
    return bridge, bridge.simulator.board, await bridge.frames(), await bridge.frames()


async def leave(bridge, client):
    before = len(bridge.board.sessions)
    client.close()
    await until(lambda: len(bridge.board.sessions) < before)


@pytest.mark.parametrize(
    "name", ["serial-recorder", "serial-pipes", "serial-appcmd", "serial-ures", "serial-bare"]
)
async def test_a_lone_client_sees_what_was_recorded_on_a_private_cable(share, name):
    ours_differs = {
        "config SC by name",  # there is always a scope
        "code 0xFF is accepted",
        "and never finishes, but blocks nothing",
        "a backlog comes in pieces of MTU-3 bytes",
    }
    board = board_for("v4", name)
    client = await (await share(board)).frames()
    for step in recordings.lines("v4", name):
        board.tick(step.get("tick", 0))
        if "command" not in step or step["note"] in ours_differs:
            continue
        answer = await client.request(step["command"], bytes.fromhex(step["payload"]))
        if name == "serial-bare" and step["status"] == 0x81:  # most of these are malformed too
            assert answer[0] & 0x80
        else:
            assert answer == (step["status"], bytes.fromhex(step["data"])), step["note"]


async def test_the_recorder_is_leased_and_its_holder_is_named(share):
    bridge, _, holder, other = await two_clients(share)
    assert await other.request(GETREC, b"\0\x84") == (0x40, b"\0")  # which takes no lease
    assert await holder.status(SETREC, RECORD) == 0
    assert await other.request(SETREC, RECORD) == BUSY
    error = await (await bridge.rpc()).error("Transact", SETREC, list(RECORD))
    assert error["kind"] == "busy"
    assert f"127.0.0.1:{holder.socket.getsockname()[1]} holds recorder 0" in error["message"]


async def test_anothers_status_query_does_not_freeze_a_set_up(share):
    _, _, holder, other = await two_clients(share)
    assert await holder.status(SETREC, recorder_payload([(TICKS, 4)], 10, start=False)) == 0
    assert await other.request(GETREC, b"\0\x83") == (0x40, bytes(6))
    assert await holder.status(SETREC, b"\0\2\x09\0" + frames.uleb(TICKS) + b"\2\0\0") == 0


async def test_a_new_owner_inherits_no_recording(share):
    bridge, board, first, second = await two_clients(share)
    await first.status(SETREC, RECORD)
    board.tick(20)
    await first.status(SETREC, b"\0\4\0")
    assert await first.request(GETREC, b"\0\x84") == (0x40, b"\4")
    await leave(bridge, first)
    assert await second.status(LOCK, b"\2\0\1") == 0
    assert await second.status(SETREC, b"\0\3\0") == 0x86
    assert await second.request(GETREC, b"\0\x83") == (0x40, bytes(6))


async def test_an_idle_lease_yields_and_its_old_holder_gets_no_foreign_samples(share):
    _, board, first, second = await two_clients(share, lease_idle=0.3)
    await first.status(SETREC, RECORD)
    board.tick(20)
    await first.status(SETREC, b"\0\4\0")
    address = (await first.request(GETREC, b"\0\x83"))[1][2:7]
    assert await first.status(0x21, address + b"\4") == 0

    async def taken():
        return await second.status(SETREC, RECORD) == 0

    await until(taken)
    assert await second.status(LOCK, b"\2\0\1") == 0
    assert await first.request(0x21, address + b"\4") == BUSY
    assert await first.request(GETREC, b"\0\x84") == BUSY


async def test_an_old_holder_is_told_that_its_set_up_is_gone(share):
    bridge, board, first, second = await two_clients(share, lease_idle=0.05)
    await first.status(SETREC, RECORD)
    board.tick(20)
    await first.status(SETREC, b"\0\4\0")
    address = (await first.request(GETREC, b"\0\x83"))[1][2:7]

    async def taken():
        return await second.status(SETREC, RECORD) == 0

    await until(taken)
    await leave(bridge, second)
    assert await first.request(0x21, address + b"\4") == BUSY
    assert await first.request(GETREC, b"\0\x84") == BUSY
    assert await first.request(SETREC, b"\0\3\0") == BUSY
    assert (await first.read(TICKS, 4))[0] == 0
    assert await first.status(SETREC, RECORD) == 0


async def test_a_locked_lease_never_yields(share):
    _, _, holder, other = await two_clients(share, lease_idle=0.1)
    assert await holder.status(LOCK, b"\2\0\1") == 0
    assert await holder.status(PIPE, b"\2\0") == 0x40

    async def the_younger_lease_has_yielded():
        return await other.status(PIPE, b"\2\0") == 0x40

    await until(the_younger_lease_has_yielded)
    assert await other.request(SETREC, RECORD) == BUSY
    assert await holder.status(LOCK, b"\2\0\0") == 0
    assert await other.status(SETREC, RECORD) == 0


async def test_locks_are_counted_as_on_a_multi_session_board(share):
    bridge, _, first, second = await two_clients(share)
    for feature in (b"\2\0", b"\3\0", b"\4\0", b"\6\1"):
        assert [await first.status(LOCK, feature + b"\1") for _ in range(2)] == [0, 0]
        assert [await second.status(LOCK, feature + how) for how in (b"\1", b"\0")] == [0x87, 0x87]
        assert await first.status(LOCK, feature + b"\0") == 0
        assert await second.status(LOCK, feature + b"\1") == 0x87
        assert [await first.status(LOCK, feature + b"\0") for _ in range(2)] == [0, 0]
        assert await second.status(LOCK, feature + b"\1") == 0
    for absent in (b"\1\2", b"\2\1", b"\3\1", b"\5\0", b"\x09\0", b"\6\x63", b"\6\0"):
        assert await first.status(LOCK, absent + b"\1") == 0x96
    assert [await client.status(LOCK, b"\1\0\1") for client in (first, second)] == [0, 0]
    await leave(bridge, second)
    assert await first.status(LOCK, b"\3\0\1") == 0


async def test_no_pipe_byte_is_lost_or_doubled_at_a_change_of_owner(share):
    bridge, _, first, second = await two_clients(share)
    assert await first.request(PIPE, b"\x02\0hello") == (0x40, b"\x02\5hello")
    assert await second.request(PIPE, b"\x02\0x") == BUSY
    assert await second.status(PIPE, b"\x01\0") == 0x40  # another pipe, another lease
    assert await first.request(PIPE, b"\x82\2") == (0x40, b"\x82\0llo")
    assert await first.request(PIPE, b"\x02\0!") == (0x40, b"\x02\1llo!")
    await leave(bridge, first)
    # Its toggle starts at 0, and it cannot acknowledge what it was never shown.
    assert await second.request(PIPE, b"\x02\x09?") == (0x40, b"\x02\1llo!?")


async def test_a_pipe_request_whose_reply_is_lost_counts_once(share):
    bridge, _, first, second = await two_clients(share)
    await first.request(PIPE, b"\x02\0")
    for leaves in (False, True):
        for _ in range(1 + 6):  # the request, and each try at asking after it
            bridge.simulator.faults.once("corrupt_reply", code=PIPE)
        request = b"\x02\0cd" if leaves else b"\x82\0ab"
        assert await first.request(PIPE, request) == (0x9F, b"")
        if not leaves:
            assert await first.request(PIPE, request) == (0x40, b"\x82\2ab")
    await leave(bridge, first)
    assert await second.request(PIPE, b"\x02\0e") == (0x40, b"\x02\1abcde")


@pytest.mark.parametrize("resets", [False, True])
async def test_pipe_bytes_whose_reply_is_lost_go_in_once(share, resets):
    bridge, board, client, _ = await two_clients(share, timeout=0.5)
    await client.request(PIPE, b"\x02\0")
    await client.request(PIPE, b"\x82\0")
    sent = []

    def watch(request):
        if request.payload.endswith(b"reboot"):
            sent.append(request)
            if resets:
                board.reset()

    board.on_request = watch
    bridge.simulator.faults.once("drop_reply", code=PIPE)
    expected = (0x9F, b"") if resets else (0x40, b"\x02\6reboot")
    assert await client.request(PIPE, b"\x02\0reboot") == expected
    assert len(sent) == 1


async def test_a_read_only_client_cannot_lock_others_out_of_the_command_slot(share):
    bridge = await share(settings={"access": {"remote": "read-only"}})
    watcher = await bridge.rpc(headers={"Forwarded": "for=192.0.2.9"})
    assert await watcher.status(LOCK, b"\3\0\1") == 0
    assert await (await bridge.frames()).status(SEND, bytes([COUNT])) == 0


@pytest.mark.parametrize(("reset", "left"), [(False, b"lo"), (True, b"")])
async def test_an_acknowledgement_counts_across_an_outage(share, reset, left):
    bridge, _, client, _ = await two_clients(share)
    await client.request(PIPE, b"\x02\0hello")
    bridge.simulator.unplug()
    await until(lambda: not bridge.board.online)
    bridge.simulator.replug(reset=reset)
    await until(lambda: bridge.board.online)
    assert await client.request(PIPE, b"\x82\3!") == (0x40, b"\x82\1" + left + b"!")


async def test_a_commands_result_and_data_go_to_its_sender_alone(share):
    _, board, sender, other = await two_clients(share)
    assert await sender.status(SEND, bytes([REVERSE_BYTES]) + b"abc") == 0
    board.tick(1)
    assert await other.request(SEND, bytes([COUNT])) == BUSY
    assert await other.request(STATUS) == (0, b"\xff")
    assert await sender.request(STATUS) == (0, b"\3")
    assert await other.request(DATA, b"\3\0") == (0x86, b"")
    assert await sender.request(DATA, b"\3\0") == (0x40, b"cba")
    assert await other.status(SEND, bytes([COUNT])) == 0
    board.tick(1)
    assert await sender.request(STATUS) == (0, b"\3")
    assert await sender.request(DATA, b"\3\0") == BUSY


async def test_a_running_command_keeps_the_slot_after_its_lease_has_yielded(share):
    _, board, sender, other = await two_clients(share, lease_idle=0.05)
    assert await sender.status(SEND, bytes([REVERSE_BYTES]) + b"abc") == 0

    async def yielded():
        return await other.status(LOCK, b"\3\0\1") == 0

    await until(yielded)
    assert await other.request(SEND, bytes([COUNT])) == BUSY
    assert await other.request(STATUS) == (0, b"\xff")
    assert board.counts[SEND] == 1
    board.tick(1)
    assert await sender.request(STATUS) == (0, b"\3")


@pytest.mark.parametrize("behind_another", [False, True])
async def test_running_proves_that_a_command_arrived_unless_it_may_be_an_earlier_one(
    share, behind_another
):
    bridge, board, client, _ = await two_clients(share)
    if behind_another:
        assert await client.status(SEND, bytes([REVERSE_BYTES]) + b"a") == 0
    bridge.simulator.faults.once("corrupt_reply", code=SEND)
    assert await client.status(SEND, bytes([REVERSE_BYTES]) + b"abc") == 0x9F
    assert await client.request(STATUS) == (0, b"\xfe")
    board.tick(1)
    assert await client.request(STATUS) == ((0x9F, b"") if behind_another else (0, b"\3"))


async def test_a_command_that_never_ran_does_not_keep_the_slot(share):
    bridge = await share(motor_board(mtu=32))
    assert await (await bridge.frames()).status(SEND, bytes(32)) == 0x85
    assert await (await bridge.frames()).status(SEND, bytes([COUNT])) == 0


async def test_a_departed_clients_command_is_polled_to_its_end(share):
    bridge, board, sender, other = await two_clients(share)
    assert await sender.status(SEND, bytes([CALIBRATE])) == 0
    await leave(bridge, sender)
    assert await other.request(SEND, bytes([PING])) == BUSY
    board.tick(1000)
    assert await other.status(SEND, bytes([PING])) == 0  # it runs only when asked for its status
    polls = board.counts[STATUS]
    await leave(bridge, other)
    await until(lambda: board.counts[STATUS] > polls)


async def test_a_command_that_may_not_have_arrived_does_not_get_anothers_result(share):
    bridge, board, first, second = await two_clients(share, timeout=0.5)
    await first.status(SEND, bytes([REVERSE_BYTES]) + b"secret")
    board.tick(1)
    await first.status(STATUS)
    bridge.simulator.faults.once("drop_request", code=SEND)
    assert await second.status(SEND, bytes([COUNT])) == 0x9F
    assert [await second.status(STATUS), await second.status(DATA, b"\1\0")] == [0x9F, 0x9F]
    assert await first.status(SEND, bytes([COUNT])) == 0


@pytest.mark.parametrize("transport", ["udp", "websocket"])
async def test_a_quiet_peers_lease_ends(share, transport):
    bridge, _, _, other = await two_clients(share, peer_timeout=1.5)
    quiet = await (bridge.frames("udp") if transport == "udp" else bridge.rpc(autoping=False))
    assert await quiet.status(LOCK, b"\2\0\1") == 0
    assert await other.request(SETREC, RECORD) == BUSY
    await until(lambda: not any(session.holds for session in bridge.board.sessions.values()))
    assert await other.status(SETREC, RECORD) == 0


async def test_the_bridge_takes_and_returns_a_multi_session_boards_locks():
    async with contextlib.AsyncExitStack() as stack:
        board = stack.enter_context(NetSimulator(motor_board(sessions=2), "tcp"))
        bridge = await stack.enter_async_context(
            running_bridge({"boards": {"b": {"link": board.link}}})
        )
        direct = await frames.connect("127.0.0.1", board.port)
        stack.callback(direct.close)
        client = await bridge.frames()
        assert await direct.status(LOCK, b"\6\2\1") == 0
        assert await client.request(PIPE, b"\2\0a") == BUSY
        assert await client.status(SETREC, RECORD) == 0
        assert await direct.status(LOCK, b"\2\0\1") == 0x87
        await leave(bridge, client)

        async def returned():
            return await direct.status(LOCK, b"\2\0\1") == 0

        await until(returned)


async def test_a_lock_that_a_multi_session_board_has_dropped_is_taken_again():
    with NetSimulator(motor_board(frozen=True, sessions=2), "tcp") as simulator:
        async with running_bridge({"boards": {"b": {"link": simulator.link}}}) as bridge:
            client = await bridge.frames()
            assert [await client.status(SETREC, RECORD) for _ in range(2)] == [0, 0]
            assert simulator.board.counts[LOCK] == 1
            simulator.board.end_session(simulator.board.log[-1].session)
            assert await client.status(SETREC, RECORD) == 0
            assert simulator.board.counts[LOCK] == 2
