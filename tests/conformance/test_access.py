"""Passwords and the remote-access flag, on the links that are sessions or have no flag."""

import pytest

from fmbridge.protocol import commands as c
from fmbridge.protocol.messages import OK, Reply
from fmbridge.sharing import supervisor
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.bridge import until
from tests.support.conformance_rig import BOARDS, READS, Pair, rig_for, serving

PASSWORDS = {1: "look", 2: "touch"}
FORBIDDEN, PASSWORD_NEEDED, WRONG_PASSWORD = Reply(0x89), Reply(0x91), Reply(0x92)
#: Makes every client of a bridge a remote one.
DISTRUST = {"trust_loopback": False}


@pytest.mark.parametrize(
    "pair",
    [
        *(Pair(wire) for wire in ("can", "pdbdm", "tcp", "udp")),
        *(Pair("serial", chain=transport) for transport in ("tcp", "udp")),
    ],
    ids=str,
)
async def test_each_client_has_the_level_that_its_own_password_opens(pair, tmp_path):
    async with (
        rig_for(pair, tmp_path, passwords=PASSWORDS) as rig,
        rig.front.client() as writer,
        rig.front.client() as reader,
        (rig.far or rig.front).client() as stranger,
    ):
        scratch = rig.board.address_of("scratch")
        read, write = c.ReadMemory(scratch, 2), c.WriteMemory(scratch, b"hi")
        assert await writer.request(read) == PASSWORD_NEEDED
        assert await writer.frames.log_in(2, "touch") == Reply(0, b"\2")
        assert await reader.request(read) == PASSWORD_NEEDED
        assert await reader.frames.log_in(2, "look") == Reply(0, b"\1")
        assert await stranger.frames.log_in(1, "guess") == WRONG_PASSWORD
        assert await stranger.request(read) == PASSWORD_NEEDED
        assert await reader.request(write) == PASSWORD_NEEDED
        assert await writer.request(write) == OK
        assert await reader.request(read) == Reply(0, b"hi")


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_a_board_without_the_flag_is_closed_to_a_central_bridge(
    transport, tmp_path, monkeypatch
):
    monkeypatch.setattr(supervisor, "HEARTBEAT_PERIOD", 0.1)
    board = BOARDS["v4"](remote=False)
    read = c.ReadMemory(board.address_of("scratch"), 4)
    with SerialSimulator(board, tmp_path / "tty") as simulator:
        async with (
            serving(simulator.link, access=DISTRUST) as far,
            serving(far.link(transport)) as central,
            central.client() as client,
        ):
            await until(lambda: central.cause == "far_forbidden")
            assert not (await client.request(read)).ok
            board.reflash(remote=True)
            await until(lambda: central.state.online)
            assert (await client.request(read)).ok
            board.reflash(remote=False)
            await until(lambda: far.state.online and not far.state.open_to_remote)
            assert not (await client.request(read)).ok
            await until(lambda: central.cause == "far_forbidden")
    assert sum(board.counts[code] for code in READS) == 1


@pytest.mark.parametrize(
    ("generation", "options", "settings"),
    [("v4", {"remote": False}, {}), ("legacy", {}, {"local_only": True})],
)
async def test_a_trusted_tunnel_passes_the_clear_flag_on(generation, options, settings, tmp_path):
    board = BOARDS[generation](**options)
    with SerialSimulator(board, tmp_path / "tty") as simulator:
        async with (
            serving(simulator.link, **settings) as far,
            serving(far.link("tcp"), access=DISTRUST) as central,
            central.client() as client,
        ):
            await until(lambda: central.state.online)
            assert await client.request(c.ReadMemory(board.address_of("ticks"), 4)) == FORBIDDEN
