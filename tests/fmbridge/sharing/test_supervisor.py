import asyncio
import logging

from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.bridge import running_bridge, until
from tests.support.frames import recorder_payload, scope_payload

SCRATCH = motor_board().address_of("scratch")


async def reads(client):
    return await client.read(SCRATCH, 1) == (0, b"\0")


async def test_the_bridge_starts_without_its_board_and_says_so_once(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    boards = {"motor": {"link": {"kind": "serial", "port": str(tmp_path / "tty")}}}
    async with running_bridge({"boards": boards}, online=False) as bridge:
        client = await bridge.frames()
        await until(lambda: bridge.board.outage.cause == "port_missing")
        assert await client.read(SCRATCH, 1) == (0x88, b"")
        status, health = await bridge.health()
        assert (status, health["boards"][0]["cause"]) == (503, "port_missing")
        assert (await bridge.post("ReadMemory", SCRATCH, 1))[1]["error"]["kind"] == "offline"
        await asyncio.sleep(1)  # several tries
        with SerialSimulator(motor_board(), tmp_path / "tty"):
            await until(lambda: reads(client))
            assert (await bridge.health())[0] == 200
            assert [r.getMessage().split(": ")[1] for r in caplog.records] == ["offline", "online"]


async def test_clients_and_their_scopes_outlive_a_replug(share):
    bridge = await share()
    clients = [await bridge.frames(), await bridge.frames("udp"), await bridge.rpc()]
    for client in clients:
        assert await client.status(0x26, scope_payload([(SCRATCH, 1), (SCRATCH + 8, 1)])) == 0
        assert await client.request(0x27, b"\0") == (0, b"\0\0")
    bridge.simulator.unplug()
    assert [await client.status(0x27, b"\0") for client in clients] == [0x88] * 3
    bridge.simulator.replug(reset=True)
    await until(lambda: bridge.board.online)
    assert [await client.request(0x27, b"\0") for client in clients] == [(0, b"\0\0")] * 3


async def test_a_write_after_an_idle_unplug_is_known_not_to_have_run(share):
    bridge = await share()
    client = await bridge.frames()
    bridge.simulator.unplug()
    await client.status(0xC0)  # a ping needs no board, and the loop sees the unplug on its way
    assert await client.write(SCRATCH, b"x") == 0x88


async def test_new_firmware_is_noticed_while_busy_and_drops_scopes_and_leases(share):
    bridge = await share()
    busy, client, other = [await bridge.frames() for _ in range(3)]
    await client.status(0x26, scope_payload([(SCRATCH, 1)]))
    await client.status(0x24, recorder_payload([(SCRATCH, 1)], 10))
    bridge.simulator.board.reflash(build_date="tomorrow")
    async with asyncio.timeout(20):
        while bridge.board.firmware.generation == 1:
            await busy.read(SCRATCH, 200)
    await until(lambda: reads(client))
    assert await client.request(0x20, b"\0BD\0") == (0x40, b"BD\0tomorrow\0")
    assert await client.status(0x27, b"\0") == 0x88
    assert await other.status(0x24, recorder_payload([(SCRATCH, 1)], 10)) == 0


async def test_new_firmware_is_noticed_inside_one_long_turn(share):
    bridge = await share()
    await (await bridge.frames()).status(0xC0)
    (session,) = bridge.board.sessions.values()

    async def for_ever(turn):
        bridge.simulator.board.reflash(name="other")
        while True:
            await turn.read(SCRATCH, 4)

    (outcome,) = await asyncio.gather(session.hold(for_ever), return_exceptions=True)
    assert outcome.cause == "changed"


async def test_an_idle_board_is_asked_only_for_its_configuration(share):
    bridge = await share(motor_board(passwords={1: "look"}))
    bridge.simulator.board.reflash(name="other")
    await until(lambda: bridge.board.info.text("NM") == "other")
    asked = {(request.code, request.payload[:1]) for request in bridge.simulator.board.log}
    assert asked == {(0x20, b"\0")}


async def test_a_mute_port_is_reopened(share, monkeypatch):
    bridge = await share(timeout=0.1)
    client, target = await bridge.frames(), bridge.board.target
    close = target.close

    async def close_and_cure():
        await close()
        bridge.simulator.faults.mute = False

    monkeypatch.setattr(target, "close", close_and_cure)
    bridge.simulator.faults.mute = True
    assert await client.read(SCRATCH, 1) == (0x88, b"")
    await until(lambda: reads(client))


async def test_one_boards_trouble_does_not_hold_up_another(tmp_path):
    with (
        SerialSimulator(motor_board(), tmp_path / "a") as stuck,
        SerialSimulator(motor_board(), tmp_path / "b") as healthy,
    ):
        boards = {"stuck": {"link": stuck.link, "timeout": 60}, "healthy": {"link": healthy.link}}
        async with running_bridge({"boards": boards}) as bridge:
            stuck.faults.mute = True
            waiting = asyncio.create_task((await bridge.frames(board="stuck")).write(SCRATCH, b"x"))
            client = await bridge.frames(board="healthy")
            assert all([await reads(client) for _ in range(100)])
            assert not waiting.done()
            await bridge.bridge.stop()
            assert await waiting in (0x9F, 0x88)  # 0x88 if a heartbeat got stuck before it
