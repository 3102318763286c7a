"""Console text and line faults, from the wire to each way of seeing them."""

import asyncio
import subprocess

import pytest

from fmbridge.sharing.console import MOST_CHARACTERS, Console
from fmbridge.simulator.motor import motor_board
from tests.support.bridge import FMBRIDGE, until
from tests.support.conformance_rig import READS
from tests.support.serial_rig import bridge_on


async def printed(doors, end):
    return await until(lambda: (text := doors.board.console.read(0).text).endswith(end) and text)


async def command(doors, *words):
    line = [FMBRIDGE, *words, "--url", doors.url]
    return (await asyncio.to_thread(subprocess.check_output, line)).decode()


def test_the_text_is_bounded_and_a_reader_learns_what_it_has_missed():
    console = Console()
    for byte in "25 °C\n".encode():
        console.add(bytes([byte]))
    assert console.read(0) == console.read(99) == ("25 °C\n", 6, 0)
    assert console.read(6) == ("", 6, 0)
    for _ in range(300):
        console.add(b"x" * 1000)
    assert console.read(6) == ("x" * MOST_CHARACTERS, 300006, 300000 - MOST_CHARACTERS)
    assert len(console._text) <= 2 * MOST_CHARACTERS


@pytest.mark.parametrize("generation", ["v4", "legacy"])
async def test_every_line_is_kept_while_clients_read(generation):
    async with bridge_on(generation, print_rate=200) as doors:
        simulator = doors.simulator
        first = simulator.lines_printed + 1
        while simulator.lines_printed < first + 50:
            assert (await doors.post("ReadVariable", "scratch[0]"))[1]["success"]
        text = (await doors.post("ReadConsole"))[1]["data"]["text"]
        lines = (f"[{number:6}] speed +1500 rpm, ok\r\n" for number in range(first, first + 40))
        assert "".join(lines) in text
        assert doors.board.usage.line_faults["damaged_replies"] == 0


async def test_the_last_words_of_a_board_are_kept_without_the_reply_that_they_broke():
    async with bridge_on(timeout=0.1) as doors:
        doors.simulator.faults.mute = True
        doors.simulator.send(b"+\0\x81\x92HardFault at 0x400\r\n")
        await until(lambda: doors.board.outage)
        assert (await doors.post("ReadConsole"))[1]["data"]["text"] == "HardFault at 0x400\r\n"


async def test_the_text_needs_the_password_even_while_the_board_is_offline():
    async with bridge_on(motor_board(frozen=True, passwords={1: "look"}), timeout=0.1) as doors:
        doors.simulator.send(b"secret\n")
        await printed(doors, "secret\n")
        user = await doors.rpc()
        await user.call("Authenticate", "look")
        for online in (True, False):
            doors.simulator.faults.mute = not online
            await until(lambda online=online: doors.board.online == online)
            assert not (await doors.post("ReadConsole"))[1]["success"]
            assert (await user.call("ReadConsole"))["text"] == "secret\n"


async def test_the_commands_and_the_metrics_show_text_and_faults():
    async with bridge_on() as doors:
        doors.simulator.faults.once("corrupt_reply", code=READS)
        await doors.post("ReadMemory", doors.simulator.board.address_of("scratch"), 4)
        doors.simulator.send(b"\x1b[31mC++ +5\x1b[0m\tok\x1b]0;title\a\r\n")
        await printed(doors, "\n")
        shown = await command(doors, "console", "--duration", "0")
        assert shown == "C++ +5\tok\\x1b]0;title\\x07\n"
        assert "board: damaged replies: 1, retries: 1, stray bytes: 37\n" in await command(
            doors, "status"
        )
        async with doors.http.get(f"{doors.url}/metrics") as response:
            metrics = await response.text()
        for name, count in (("damaged_replies", 1), ("retries", 1), ("stray_bytes", 37)):
            assert f'fmbridge_{name}_total{{board="board"}} {count}.0' in metrics
