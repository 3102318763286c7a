"""The bridge's state in one line, for `systemctl status` and `docker inspect`."""

from fmbridge.servers.hub import Hub
from fmbridge.text import printable

_LONGEST = 500


def status_line(hub: Hub) -> str:
    boards = [served.board for served in hub.boards.values()]
    offline = [f"{board.name} is offline: {board.outage}" for board in boards if not board.online]
    online = f"Boards online: {len(boards) - len(offline)} of {len(boards)}."
    clients = f"Clients: {sum(len(board.sessions) for board in boards)}."
    if hub.broker is not None and hub.broker.cause is not None:
        offline.append(f"MQTT is offline: {hub.broker.message}")
    return printable(" ".join((online, clients, *offline)))[:_LONGEST]
