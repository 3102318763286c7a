"""A pause: the board's port is free for another tool, and its clients stay."""

import asyncio
import os
from pathlib import Path

from fmbridge.config.loading import validate
from fmbridge.simulator.motor import motor_board
from tests.support.bridge import running_bridge, until
from tests.support.probes import probe_simulator
from tests.support.reflash import build, plain_board, state


def openers(doors):
    """Count this process's descriptors of the port. The simulator has its own."""
    port = os.path.realpath(doors.simulator.link["port"])
    return sum(os.path.realpath(each) == port for each in Path("/proc/self/fd").iterdir())


def cause(doors):
    outage = doors.bridge.hub.boards["motor"].board.outage
    return outage and outage.cause


async def test_the_port_is_closed_and_names_are_proven_afterwards(share):
    doors = await share(board := plain_board())
    admin, user, frames = await doors.rpc(), await doors.rpc(), await doors.frames()
    await user.call("WriteVariable", "speed", 1)
    before = openers(doors)
    assert (await admin.call("PauseBoard"))["seconds"] == 600
    assert openers(doors) == before - 1
    assert (await user.call("ListBoards"))[0]["cause"] == "paused"
    assert (await user.error("WriteVariable", "speed", 2))["kind"] == "offline"
    assert await frames.status(0x21, b"\0\1") == 0x88
    board.reflash(build(("brake", "limit", "speed")))
    assert await admin.call("ResumeBoard") is True
    await doors.online()
    await user.call("WriteVariable", "speed", 3)
    assert [state(board)[name] for name in ("speed", "brake")] == [3, 33]


async def test_a_write_that_is_running_ends_first(share):
    board = motor_board(frozen=True)
    doors = await share(board, line={"baud": 19200})
    admin, user = await doors.rpc(), await doors.rpc()
    await user.call("ReadVariable", "scratch[0]")
    writing = asyncio.create_task(user.call("WriteMemory", "scratch", [7] * 500))
    await until(lambda: board.read(board.address_of("scratch"), 1) == b"\7")
    await admin.call("PauseBoard")
    await writing
    assert board.read(board.address_of("scratch"), 500) == b"\7" * 500


async def test_a_pause_ends_with_its_time_or_its_connection_but_only_when_all_have(share):
    doors = await share()
    first, second = await doors.rpc(), await doors.rpc()
    await first.call("PauseBoard", 0.5)
    await doors.online()
    await first.call("PauseBoard", None, True)
    mine = await second.call("PauseBoard", None, True)
    assert await second.call("ResumeBoard", mine["id"]) is True
    assert await second.call("ResumeBoard", mine["id"]) is False
    await asyncio.sleep(0.1)
    assert cause(doors) == "paused"
    await first.close()
    await doors.online()


async def test_a_silent_board_can_be_paused(share):
    doors = await share(board := motor_board(frozen=True), timeout=0.05)
    before = openers(doors)
    board.halt()
    await until(lambda: cause(doors))
    await (await doors.rpc()).call("PauseBoard")
    assert (cause(doors), openers(doors)) == ("paused", before - 1)


async def test_a_reload_that_changes_the_board_does_not_open_its_port(share, tmp_path):
    doors = await share()
    flasher = await doors.rpc()
    await flasher.call("PauseBoard", None, True)
    closed = openers(doors)
    doors.document["boards"]["motor"]["description"] = "changed"
    await doors.bridge.apply(validate(doors.document, "test", tmp_path))
    await until(lambda: cause(doors) != "starting")
    assert (cause(doors), openers(doors)) == ("paused", closed)
    await (await doors.rpc()).call("ResumeBoard")
    await doors.online()


async def test_a_board_with_passwords_can_be_resumed_by_a_new_connection(share):
    doors = await share(motor_board(passwords={1: "look", 2: "touch", 3: "burn"}))
    first = await doors.rpc()
    assert (await first.error("PauseBoard"))["kind"] == "password_needed"
    await first.call("Authenticate", "touch", 2)
    await first.call("PauseBoard")
    await (await doors.rpc()).call("ResumeBoard")
    await doors.online()


async def test_an_offline_board_with_passwords_can_be_paused_by_an_admin(share, tmp_path):
    (tmp_path / "token").write_text("word")
    users = {"users": {"one": {"token_file": "token", "access": "read-write"}}}
    board = motor_board(passwords={1: "look", 2: "touch", 3: "burn"})
    doors = await share(board, users, timeout=0.05)
    board.halt()
    await until(lambda: cause(doors))
    assert (await (await doors.rpc("/?token=word")).error("PauseBoard"))["kind"] == "forbidden"
    await (await doors.rpc()).call("PauseBoard")
    assert cause(doors) == "paused"


async def test_another_users_control_keeps_a_pause_away(share, tmp_path):
    (tmp_path / "token").write_text("a-token-for-the-test")
    doors = await share(None, {"users": {"one": {"token_file": "token", "access": "read-write"}}})
    holder = await doors.rpc("/?token=a-token-for-the-test")
    await holder.call("TakeControl", "run-in")
    assert (await (await doors.rpc()).error("PauseBoard"))["kind"] == "busy"
    assert doors.board.online


async def test_a_probe_is_let_go_and_taken_again():
    board = motor_board(frozen=True)
    with probe_simulator(board) as probe:
        async with running_bridge({"boards": {"motor": {"link": probe.link}}}) as doors:
            admin = await doors.rpc()
            await admin.call("PauseBoard")
            assert "probes.worker" not in children()
            await admin.call("ResumeBoard")
            await doors.online()
            assert "probes.worker" in children()
            await admin.call("WriteVariable", "motor.setpoint", 70)
    assert board.get("motor")["setpoint"] == 70


def children():
    """Return the command lines of this process's children."""
    lists = Path("/proc/self/task").glob("*/children")
    ids = [each for path in lists for each in path.read_text().split()]
    return " ".join(Path(f"/proc/{each}/cmdline").read_text() for each in ids)
