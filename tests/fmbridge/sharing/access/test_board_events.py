"""What the board reports to those who listen for its events."""

from tests.support.bridge import until
from tests.support.reflash import build, flash, plain_board


def listen(bridge):
    events = []
    bridge.board.events.listen(events.append)
    return events


async def test_a_write_by_name_is_one_event_with_its_name_and_client(share):
    bridge = await share()
    events, rpc = listen(bridge), await bridge.rpc()
    await rpc.call("WriteVariable", "motor.setpoint", "1200.5")
    await rpc.call("WriteVariable", "scratch", [7] * 4096)
    await rpc.error("WriteVariable", "ticks", 1)
    assert [event[:2] for event in events] == [
        ("write", "motor.setpoint = 1200.5"),
        ("write", "scratch = [7, 7, 7, 7, 7, 7, ...]"),
    ]
    assert events[0].peer.address.is_loopback


async def test_a_raw_write_and_a_command_are_reported_as_they_were_sent(share):
    bridge = await share()
    events, rpc = listen(bridge), await bridge.rpc()
    address = bridge.simulator.board.address_of("gain")
    await rpc.call("WriteMemory", address, [1, 2])
    await rpc.call("SendAppCommand", 0x10, [9])
    assert [event.kind for event in events] == ["write", "command"]
    assert f"{address:x}" in events[0].text.lower()
    assert events[1].text == "application command 0x10: 09"


async def test_outages_and_new_firmware_are_reported(share):
    board = plain_board()
    bridge = await share(board, timeout=0.2)
    events = listen(bridge)
    bridge.simulator.unplug()
    await until(lambda: events)
    await flash(board, build(), name="other")
    bridge.simulator.replug()
    await until(lambda: events[-1].kind == "online")
    assert events[0].kind == "offline"
    assert events[-2].kind == "firmware"
