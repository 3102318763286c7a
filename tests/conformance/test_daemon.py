"""Several kinds of link in one `fmbridge serve`, which has an event loop of another make."""

import asyncio
import socket
from contextlib import ExitStack

from tests.support.bridge import running_daemon, until
from tests.support.conformance_rig import BOARDS, WIRES


async def test_a_hung_probe_delays_neither_other_boards_nor_the_stop(tmp_path):
    with ExitStack() as stack:
        mute = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        mute.setblocking(False)
        links = {"hung": {"kind": "bdm", "probe": f"remote:127.0.0.1:{mute.getsockname()[1]}"}}
        boards = {wire: BOARDS["v4"]() for wire in ("can", "tcp", "udp", "pdbdm")}
        simulators = {w: stack.enter_context(WIRES[w](b, tmp_path)) for w, b in boards.items()}
        links |= {wire: simulator.link for wire, simulator in simulators.items()}
        boards["neighbour"] = BOARDS["legacy"]()
        links["neighbour"] = simulators["can"].add_board(
            boards["neighbour"], command_id=0x101, response_id=0x102
        )
        document = {"boards": {name: {"link": link} for name, link in links.items()}}
        async with running_daemon(document, tmp_path, online=False) as doors:
            child = stack.enter_context((await asyncio.get_running_loop().sock_accept(mute))[0])
            for name, board in boards.items():
                client, scratch = await doors.frames(board=name), board.address_of("scratch")
                board.write(scratch, name.encode()[:3])

                async def is_served(client=client, scratch=scratch, name=name):
                    return await client.read(scratch, 3) == (0, name.encode()[:3])

                await until(is_served)
            assert await (await doors.frames(board="hung")).read(0, 4) == (0x88, b"")
        assert doors.process.returncode == 0
        child.settimeout(10)
        assert b"hello" in b"".join(iter(lambda: child.recv(4096), b""))  # and then it has gone
