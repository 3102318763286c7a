"""Losing a link, and finding other firmware on it. Each test has a bridge of its own."""

import asyncio

import pytest

from fmbridge.protocol import commands as c
from fmbridge.protocol.messages import OK, Reply
from fmbridge.sharing import supervisor
from fmbridge.simulator.faults import WRITES
from fmbridge.simulator.transports.can import CanSimulator
from fmbridge.simulator.transports.quirks import Quirks
from tests.support.bridge import until
from tests.support.conformance_rig import BOARDS, OFFLINE, PAIRS, SHORT, Pair, rig_for, serving
from tests.support.legacy_rig import set_scope


@pytest.mark.parametrize("pair", [Pair("serial"), Pair("can"), Pair("tcp")], ids=str)
async def test_a_write_that_cannot_be_sent_has_no_unknown_outcome(pair, tmp_path):
    async with rig_for(pair, tmp_path) as rig, rig.front.client() as client:
        link = rig.front.state.target._link
        strays = link.unexpected
        await asyncio.to_thread(rig.simulator.unplug)
        await until(lambda: link.unexpected != strays)
        write = c.WriteMemory(rig.board.address_of("scratch"), b"gone")
        assert await client.request(write) == OFFLINE


@pytest.mark.parametrize("pair", [pair for pair in PAIRS if pair.has_driver], ids=str)
async def test_other_firmware_is_noticed_and_ends_every_scope(pair, tmp_path, monkeypatch):
    """Of the other generation, where the link can have one."""
    monkeypatch.setattr(supervisor, "HEARTBEAT_PERIOD", 0.1)
    generation = pair.generation
    if pair.wire in ("serial", "can", "pdbdm") and generation != "be16":
        generation = "legacy" if generation == "v4" else "v4"
    new = BOARDS[generation](name="other")
    scratch = new.address_of("scratch")
    new.write(scratch, b"new!")
    async with rig_for(pair, tmp_path, SHORT) as rig, rig.front.client() as client:
        assert await client.insist(set_scope([(scratch, 4)])) == OK
        rig.simulator.board = new
        await until(lambda: rig.front.state.firmware.generation > 1)
        assert await client.config("NM") == b"other\0"
        assert await client.insist(c.ReadMemory(scratch, 4)) == Reply(0, b"new!")
        assert await client.request(c.ReadScope(0)) == Reply(0x88)
    assert not WRITES & set(new.counts)
    assert new.crashes == []


@pytest.mark.parametrize("pair", [Pair("pdbdm-m7"), Pair("bdm"), Pair("bdm-s32k344")], ids=str)
async def test_a_reset_that_closes_the_debug_port_is_followed_by_an_attach(pair, tmp_path):
    async with rig_for(pair, tmp_path) as rig, rig.front.client() as client:
        scratch = rig.board.address_of("scratch")
        rig.simulator.reset_chip()
        rig.board.write(scratch, b"back")
        assert await client.insist(c.ReadMemory(scratch, 4)) == Reply(0, b"back")


async def test_a_stopped_core_is_named_and_runs_no_old_request_when_it_resumes(tmp_path):
    async with rig_for(Pair("pdbdm"), tmp_path, SHORT) as rig, rig.front.client() as client:
        chip, scratch = rig.simulator.chip, rig.board.address_of("scratch")
        for state in ("halted", "locked_up"):
            setattr(chip, state, True)
            assert await client.request(c.WriteMemory(scratch, b"late")) != OK
            await until(lambda: rig.front.cause is not None)
            assert rig.front.cause == f"core_{state}"
            setattr(chip, state, False)
            assert (await client.insist(c.ReadMemory(scratch, 4))).data != b"late"
        rig.simulator.faults.mute = True
        await until(lambda: "FMSTR_Poll" in str(rig.front.state.outage))
        assert chip.disturbances == chip.register_writes == []


@pytest.mark.parametrize(
    ("quirk", "key", "seconds"),
    [
        ("poll_period", "frame_gap", 0.05),
        ("deaf_after_reply", "request_gap", 0.05),
        ("deaf_after_open", "start_delay", 1.0),
    ],
)
async def test_a_can_board_that_needs_a_pause_is_told_its_key(quirk, key, seconds, tmp_path):
    quirks = Quirks(**{quirk: seconds})
    with CanSimulator(BOARDS["v4"](), tmp_path / "can", quirks=quirks) as wire:
        async with serving(wire.link, 0.1) as bridge:
            await until(lambda: key in str(bridge.state.outage))
        # With this timeout, one lost frame would outlast the test.
        async with serving(wire.link | {key: seconds * 1.1}, 60) as bridge:
            await until(lambda: bridge.state.online)
