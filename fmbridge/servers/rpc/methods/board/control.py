"""Reserving a board for one user, and putting it in its safe state."""

import asyncio
from typing import Annotated, Any

from pydantic import Field

from fmbridge.data.safe_state import Outcome
from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.state.control import STOP
from fmbridge.servers.rpc.table import Needs, method
from fmbridge.servers.status import safe_state_details
from fmbridge.text import printable


@method("TakeControl", needs=Needs.WRITER)
async def take_control(
    client: Client, note: Annotated[str, Field(max_length=200)] = "", take_over: bool = True
) -> dict[str, Any]:
    """Reserve the right to change the board, for this WebSocket and its user's other programs.

    Others can still read. Their changes get `busy`, with the user's name and the `note`. An admin
    takes control from its holder, unless `take_over` is false.

    If the connection ends before `ReleaseControl`, the bridge writes the board's safe state. So it
    does if the connection neither sends anything nor answers pings for `timeout_s`, which is in
    the result beside `safe_state` (see `ListBoards`). A holder that loses control is sent
    `OnControlLost`.
    """
    served = client.served
    client.control.take(printable(note), client.pulse, take_over=take_over)
    if served.safe_state.values:
        await served.safe_state.rehearse()
    return {
        "timeout_s": served.board.rules.control_timeout,
        "safe_state": safe_state_details(served.safe_state),
    }


@method("ReleaseControl", needs=Needs.NOTHING)
async def release_control(client: Client, safe_state: bool = False) -> bool:
    """Give up control, and return whether this connection had it.

    The board stays as it is. With `safe_state`, a connection that has control leaves the board in
    its safe state, if there is one: this is for a program whose work has failed.
    """
    had_control = client.session.claim is not None
    if safe_state and (outcome := client.control.abandon("Its program has failed.")) is not None:
        await _written(outcome)
    client.control.release()
    return had_control


@method(STOP, needs=Needs.WRITER)
async def enter_safe_state(client: Client) -> None:
    """Write the board's `safe_state` now, whoever has control, and return when it is written.

    All waiting changes are dropped, and all stimuli end. Outside a batch, it also goes ahead of
    this WebSocket's own earlier calls. It fails with `unsupported` if the board has no safe state.
    If it fails with `offline`, the bridge writes the values when the board is back.
    """
    await _written(client.control.stop())


async def _written(outcome: Outcome) -> None:
    """The writing goes on if this call is cancelled."""
    if (error := await asyncio.shield(outcome)) is not None:
        raise error
