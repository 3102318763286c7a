"""A board's state as JSON, for /health and the API."""

from time import monotonic
from typing import Any

from fmbridge.data.safe_state import SafeState
from fmbridge.protocol.codes import Level
from fmbridge.servers.hub import ServedBoard
from fmbridge.sharing.access.policy import Peer
from fmbridge.sharing.access.users import Role
from fmbridge.sharing.board import Board
from fmbridge.sharing.session import Session


def board_state(board: Board) -> dict[str, Any]:
    if board.outage is None:
        return {"name": board.name, "state": "online"}
    cause, message = board.outage.cause, str(board.outage)
    return {"name": board.name, "state": "offline", "cause": cause, "message": message}


def history_state(served: ServedBoard) -> dict[str, Any]:
    """Say why the history is not being stored, if it is not."""
    is_known = served.board.info is not None  # before that, other machines may learn no more
    fault = served.history.fault if served.history and is_known else None
    return {"history_fault": fault} if fault else {}


def board_details(board: Board, peer: Peer) -> dict[str, Any]:
    details = board_state(board) | {"user": peer.name, "role": board.policy.role_of(peer)}
    if (info := board.info) is not None:
        details |= {
            "link": board.target.description,
            "protocol": info.protocol,
            "application": info.text("NM"),
            "description": info.text("DS"),
            "build": info.text("BD"),
            "driver": info.text("VS"),
            "mtu": info.mtu,
            "byte_order": info.byte_order,
            "plain_memory": board.memory.plain,
            "remote_access": board.open_to_remote,
            "passwords": info.starting_level < Level.FLASH,
            "read_only": board.policy.role_of(peer) is Role.READ_ONLY,
            "epoch": board.epoch,
            "clients": len(board.sessions),
            "line_share": round(board.usage.share, 3),
            **{str(fault): count for fault, count in board.usage.line_faults.items()},
        }
    return details


def control_details(board: Board, asker: Session) -> dict[str, Any] | None:
    if not board.control.claims:
        return None
    claim = board.control.claims[0]
    return {
        "user": claim.peer.name,
        "address": claim.peer.host,
        "note": claim.note,
        "held_s": round(monotonic() - claim.taken_at, 1),
        "you": asker.claim in board.control.claims,
        "yours": board.control.rival_of(asker.peer) is None,
    }


def safe_state_details(safe_state: SafeState) -> dict[str, Any] | None:
    return {"state": safe_state.state, "problem": safe_state.problem} if safe_state.values else None


def client_state(session: Session) -> dict[str, Any]:
    return {
        "id": session.id,
        "transport": session.peer.transport,
        "address": session.peer.host,
        "port": session.peer.port,
        "remote": session.remote,
        "user": session.peer.name,
        "role": session.role,
        "control": session.claim is not None,
        "level": max(session.level, 0),
        "holds": session.holds,
        "requests": session.usage.requests,
        "line_share": round(session.usage.share, 3),
        "connected_s": round(monotonic() - session.opened_at, 1),
    }
