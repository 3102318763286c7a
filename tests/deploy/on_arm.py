"""The daemon on aarch64. arm.sh runs this in an emulated Python."""

import platform
from pathlib import Path

from fmbridge.client import AsyncClient
from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.bridge import running_daemon
from tests.support.frames import read_payload

ELF = Path(__file__).parents[1] / "firmware" / "dwarf5-little.elf"
READMEM = 0x21


def test_this_is_aarch64():
    assert platform.machine() == "aarch64"


async def test_the_daemon_serves_a_board_on_a_serial_port(tmp_path):
    board = motor_board(frozen=True)
    with SerialSimulator(board, tmp_path / "tty") as simulator:
        settings = {"boards": {"motor": {"link": simulator.link, "timeout": 10, "elf": ELF}}}
        async with running_daemon(settings, tmp_path) as doors, AsyncClient(doors.url) as client:
            await client.write("motor.setpoint", -500)
            assert board.get("motor")["setpoint"] == -500
            async with await client.subscribe(["motor.setpoint"]) as samples:
                assert (await anext(samples))["motor.setpoint"] == -500
            # The parser is a child process.
            assert (await client.call("GetSymbolSources"))["elf"]["count"] > 10
            for transport in ("tcp", "udp"):
                frames = await doors.frames(transport)
                assert await frames.status(READMEM, read_payload(board.address_of("gain"), 4)) == 0
            async with doors.http.get(f"{doors.url}/metrics") as response:
                assert "fmbridge_board_up" in await response.text()
    assert doors.process.returncode == 0
