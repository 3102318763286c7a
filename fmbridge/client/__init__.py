"""The Python client of fmbridge's JSON-RPC API. See docs/python-client.md.

from fmbridge.client import Client

with Client() as board:
    print(board.read("motor.speed"))
"""

from fmbridge.client import errors
from fmbridge.client.asynchronous import AsyncClient
from fmbridge.client.blocking import Client, Subscription
from fmbridge.client.errors import BridgeError
from fmbridge.client.records import (
    BoardInfo,
    PipeInfo,
    RecorderInfo,
    RecorderStatus,
    Recording,
    Reply,
    Sample,
    Symbol,
    Trigger,
    Upload,
)
from fmbridge.client.subscriptions import AsyncSubscription

__all__ = [
    "AsyncClient",
    "AsyncSubscription",
    "BoardInfo",
    "BridgeError",
    "Client",
    "PipeInfo",
    "RecorderInfo",
    "RecorderStatus",
    "Recording",
    "Reply",
    "Sample",
    "Subscription",
    "Symbol",
    "Trigger",
    "Upload",
    "errors",
]
