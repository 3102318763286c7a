import asyncio
import logging

import pytest

from fmbridge.simulator.motor import COUNT, motor_board
from tests.support.bridge import until
from tests.support.frames import frame, key_for, scope_payload, write_payload

SCRATCH = motor_board().address_of("scratch")
PASSWORDS = {1: "look", 2: "touch", 3: "burn"}
AUTH1, AUTH2 = 0x2C, 0x2D


async def locked(share, passwords=PASSWORDS, **limits):
    board = motor_board(frozen=True, passwords=passwords)
    bridge = await share(board, {"limits": limits})
    return bridge, board, await bridge.frames(), await bridge.frames()


async def level_of(client):
    """What it can really do, up to 2."""
    return ((await client.read(SCRATCH, 1))[0] == 0) + (await client.write(SCRATCH, b"\0") == 0)


async def test_the_level_belongs_to_the_client_that_proved_it(share):
    _, board, user, stranger = await locked(share)
    assert await user.log_in(2, "touch") == (0, b"\2")
    assert (await level_of(user), await level_of(stranger)) == (2, 0)
    assert await stranger.status(0x30, bytes([COUNT])) == 0x91  # the real driver would run it
    assert board.counts[0x30] == 0


async def test_overlapping_log_ins_both_succeed(share):
    _, _, first, second = await locked(share)
    salts = await first.challenge(2), await second.challenge(1)
    assert await second.respond(1, "look", salts[1]) == (0, b"\1")
    assert await first.respond(2, "touch", salts[0]) == (0, b"\2")
    assert (await level_of(first), await level_of(second)) == (2, 1)


async def test_a_write_may_be_pipelined_behind_its_log_in(share):
    _, _, user, _ = await locked(share)
    key = key_for("touch", await user.challenge(2))
    await user.send(frame(1, AUTH2, b"\2" + key) + frame(2, 0x23, write_payload(SCRATCH, b"x")))
    assert [await user.receive(), await user.receive()] == [(1, 0, b"\2"), (2, 0, b"")]


@pytest.mark.parametrize("passwords", [PASSWORDS, {2: "touch"}])
async def test_nothing_that_another_client_does_lowers_my_level(share, passwords):
    bridge, _, user, other = await locked(share, passwords)
    await user.log_in(2, "touch")
    assert await other.log_in(2, "nope") == ((0x92, b"") if 1 in passwords else (0, b"\1"))
    assert await level_of(user) == 2
    await other.log_in(2, "look")
    assert (await level_of(user), await level_of(other)) == (2, 1)
    assert await other.request(AUTH1, b"\0") == (0x40, b"\0")
    assert (await level_of(user), await level_of(other)) == (2, 0)
    other.close()
    await until(lambda: len(bridge.board.sessions) == 1)
    assert await level_of(user) == 2


async def test_the_board_follows_the_strongest_key_and_is_locked_after_the_last(share):
    bridge, board, writer, reader = await locked(share)
    salt = await writer.challenge(2)
    await writer.respond(2, "touch", salt)
    await reader.log_in(1, "look")
    assert board.level() == 2
    writer.close()
    await until(lambda: board.level() == 1)
    reader.close()
    await until(lambda: board.level() == 0)
    thief = await bridge.frames()
    assert await thief.respond(2, "touch", salt) == (0x89, b"")
    assert await thief.challenge(2) != salt
    assert await thief.respond(2, "touch", salt) == (0x92, b"")


async def test_the_board_is_locked_when_the_bridge_stops(share):
    bridge, board, user, _ = await locked(share)
    await user.log_in(3, "burn")
    await bridge.bridge.stop()
    assert board.level() == 0


async def test_a_log_in_left_half_done_expires(share):
    _, _, idle, user = await locked(share, login_time=0.2)
    salt = await idle.challenge(2)
    await asyncio.sleep(0.3)
    assert await idle.respond(2, "touch", salt) == (0x89, b"")
    assert await user.challenge(2) != salt


@pytest.mark.parametrize("first_use", ["read", "scope", "log-in"])
async def test_after_a_reset_clients_must_log_in_again(share, first_use):
    _, board, user, other = await locked(share)
    await user.log_in(2, "touch")
    await user.status(0x26, scope_payload([(SCRATCH, 1), (SCRATCH + 8, 1)]))
    assert await user.status(0x27, b"\0") == 0
    board.reset()
    if first_use == "read":
        assert await user.read(SCRATCH, 1) == (0x91, b"")
    elif first_use == "scope":
        assert await user.request(0x27, b"\0") == (0x91, b"")
    else:
        assert await other.log_in(3, "burn") == (0, b"\3")
    assert await user.status(0x30, bytes([COUNT])) == 0x91
    assert await user.log_in(2, "touch") == (0, b"\2")
    assert await user.status(0x27, b"\0") == 0


async def test_a_log_in_outlives_an_outage_without_a_reset(share):
    bridge, _, user, _ = await locked(share)
    await user.log_in(2, "touch")
    for reset, level in ((False, 2), (True, 0)):
        bridge.simulator.unplug()
        await until(lambda: not bridge.board.online)
        bridge.simulator.replug(reset=reset)
        await until(lambda: bridge.board.online)
        assert await level_of(user) == level


@pytest.mark.parametrize("noticed", [True, False])
async def test_a_salt_from_before_a_reset_is_given_up(share, noticed):
    bridge, board, early, late = await locked(share)
    salt = await early.challenge(2)
    if noticed:
        bridge.simulator.unplug()
        await until(lambda: not bridge.board.online)
        bridge.simulator.replug(reset=True)
        await until(lambda: bridge.board.online)
    else:
        board.reset()
        assert await early.respond(2, "touch", salt) == (0x92, b"")
    assert await late.log_in(2, "touch") == (0, b"\2")


async def test_a_half_done_log_in_does_not_keep_a_dead_salt(share, monkeypatch):
    monkeypatch.setattr("fmbridge.sharing.access.logins._SUSPECT_SALT_TIME", 0)
    _, board, idle, user = await locked(share)
    await idle.challenge(2)
    board.reset()
    assert [await user.log_in(2, "touch") for _ in range(2)] == [(0x92, b""), (0, b"\2")]


async def test_a_board_left_logged_out_by_an_earlier_program_can_be_read(share):
    _, board, user, _ = await locked(share, {2: "touch"})
    board.handle(AUTH1, b"\0")
    assert await level_of(user) == 1


async def test_wrong_guesses_are_slowed_across_connections(share):
    bridge, board, user, _ = await locked(share)
    await user.log_in(2, "touch")
    errors = [(await bridge.post("Authenticate", f"guess{n}", 2))[1]["error"] for n in range(30)]
    kinds = [error["kind"] for error in errors]
    assert kinds[:4] == ["wrong_password"] * 4
    assert kinds.count("busy") >= 20
    assert (await level_of(user), board.level()) == (2, 2)


async def test_guesses_against_one_salt_are_slowed_too(share):
    _, _, user, _ = await locked(share)
    salt = await user.challenge(2)
    statuses = [(await user.respond(2, f"guess{n}", salt))[0] for n in range(30)]
    assert statuses[:4] == [0x92] * 4
    assert statuses.count(0x87) >= 20


async def test_a_level_without_a_password_is_no_way_to_guess(share):
    _, board, user, _ = await locked(share)
    salt = await user.challenge(1)
    assert await user.respond(0, "look", salt) == await user.respond(0, "nope", salt)
    assert board.counts[AUTH2] == 0


async def test_authenticate_and_the_audit_log(share, caplog):
    caplog.set_level(logging.DEBUG)
    bridge, board, *_ = await locked(share)
    rpc = await bridge.rpc()
    assert (await rpc.error("ReadMemory", SCRATCH, 1))["kind"] == "password_needed"
    assert (await rpc.error("Authenticate", "tuoch", 2))["code"] == 0x80000092
    assert await rpc.call("Authenticate", "touch", 3) == 2
    await rpc.call("WriteMemory", SCRATCH, [0xAB])
    await rpc.call("Transact", 0x30, [COUNT])
    assert await rpc.call("Authenticate", "", 0) == 0
    audit = [r.getMessage() for r in caplog.records if r.name == "fmbridge.audit"]
    assert all(line.startswith("motor: websocket 127.0.0.1:") for line in audit)
    assert [line.split(": ", 2)[2][:42] for line in audit] == [
        "refused (password_needed): Reading needs t",
        "wrong password for level 2",
        "log-in at level 2",
        f"write 1 byte at {SCRATCH:#010x}: ab: done",
        "application command 0x05: -: done",
        "log-out to level 0",
    ]
    keys = [request.payload[1:] for request in board.log if request.code == AUTH2]
    secrets = ["touch", "tuoch", *(key.hex() for key in keys), *map(repr, keys)]
    assert not [secret for secret in secrets if secret in caplog.text]
