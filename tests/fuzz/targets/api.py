"""The whole bridge behind JSON-RPC: any calls to a sound board, and sound calls to any board.

The rig checks each answer: it comes, it is strict JSON, and nothing failed with kind "internal".
"""

import asyncio
import json
import struct
from contextlib import ExitStack, suppress
from functools import partial

from fmbridge.errors import LinkError
from fmbridge.links.settings import SerialSettings
from fmbridge.protocol.messages import Reply
from fmbridge.simulator.legacy.variants import legacy_motor_board
from fmbridge.simulator.mca.instrument import SimulatedMca
from fmbridge.simulator.mca.serial import McaSimulator
from fmbridge.simulator.motor import motor_board
from fmbridge.targets.legacy import LegacyTarget
from fmbridge.targets.mca import McaTarget
from fmbridge.targets.settings import McaSettings
from fmbridge.targets.v4 import V4Target
from tests.fuzz.calls import CONVERSATIONS
from tests.fuzz.mutation import DocumentMutator, mutate_bytes, to_json
from tests.fuzz.registry import target
from tests.support import recordings
from tests.support.fuzz_rig import InstantLink, calling

_TIMEOUT_S = 5
_LEGACY_VARIANTS = ("standard", "be16", "word16", "minimal")
_MOST_MESSAGES = 40
_BURST = 60
#: The command and which of its payloads, both counted in order of first use; a place in the reply;
#: and the byte to put there. The highest places cut the reply short, or replace its status.
_LIE = struct.Struct("BBBB")


def _message(name, *params):
    return {"jsonrpc": "2.0", "id": 1, "method": name, "params": list(params)}


MESSAGES = {topic: [_message(*call) for call in calls] for topic, calls in CONVERSATIONS.items()}
_change = DocumentMutator(list(MESSAGES.values()))


def _rpc_seeds():
    for topic, messages in MESSAGES.items():
        yield b"\n".join([b"lite", *map(to_json, messages)])
        if topic in ("sampling", "variables", "events", "datasets"):
            yield b"\n".join([b"desktop legacy", *map(to_json, messages)])
    yield b"desktop\n" + to_json(
        [*MESSAGES["events"], {"method": "ReadVariable", "params": "gain"}]
    )
    yield b"lite\n" + to_json(_message("ReadMemory") | {"params": {"addr": "gain", "size": 2}})
    wires = [line["wire"].encode() for line in recordings.lines("lite", "requests")]
    yield b"\n".join([b"lite", *wires])


def _mutate_messages(data, rng):
    """Change several messages at once, because each input costs the start of a bridge."""
    head, *lines = data.split(b"\n")
    if rng.random() < 0.2:
        head = rng.choice((b"lite", b"desktop", b"lite legacy", b"desktop legacy words"))
    changed = []
    for line in lines:
        if rng.random() < 0.05:
            line = to_json(rng.choice(rng.choice(list(MESSAGES.values()))))
        changed += [line] * (rng.random() < 0.7)
        changed += [_mutate_message(line, rng)] * (rng.random() < 0.5)
    changed = changed[:_MOST_MESSAGES]
    if changed and rng.random() < 0.5:
        at = rng.randrange(len(changed))
        changed[at:at] = [_mutate_message(changed[at], rng) for _ in range(_BURST)]
    return b"\n".join([head, *changed])


def _mutate_message(line, rng):
    try:
        message = json.loads(line)
        if rng.random() < 0.9:
            return to_json(message | {"params": _change(message["params"], rng)})
        if rng.random() < 0.5:
            return to_json(_change(message, rng))
    except (ValueError, TypeError, KeyError):
        return to_json(rng.choice(rng.choice(list(MESSAGES.values()))))
    return mutate_bytes(line, rng)


def _handle(board, code, payload):
    """Time passes by request, so that an input repeats. A crashed board starts again at once."""
    board.tick(1)
    if (reply := board.handle(code, payload)) is None:
        board.reset()
    return reply


async def converse(data):
    """The first line chooses dialect and board, and each other is a message. Return the answers."""
    head, *lines = data.decode(errors="replace").split("\n")
    if "legacy" in head:
        variant = "word16" if "words" in head else "standard"
        board, kind = legacy_motor_board(variant, frozen=True), LegacyTarget
    else:
        board, kind = motor_board(frozen=True), V4Target
    targets = {"motor": kind(InstantLink(partial(_handle, board)), _TIMEOUT_S)}
    with ExitStack() as stack:
        if b'"mca"' in data:
            port = SerialSettings(
                port=stack.enter_context(McaSimulator(SimulatedMca("mca3k"))).port
            )
            targets["mca"] = McaTarget(
                port, _TIMEOUT_S, McaSettings(allow_flash=True, reset_time=0.001)
            )
            with suppress(LinkError):  # the first try only opens the port
                await targets["mca"].connect()
        async with calling(targets, desktop="desktop" in head) as caller:
            answers = [answer for line in lines for answer in await caller.send(line)]
    # A client may well crash a board with a bad address, but never with a malformed request.
    assert not [crash for crash in board.crashes if "leftover" in crash]
    return answers


@target(_rpc_seeds, mutate=_mutate_messages, replays=15)
def rpc(data):
    asyncio.run(converse(data))


def _lying(board, data):
    """Return a board's `handle`, with lies that it tells each time it is asked the same."""
    lies = list(_LIE.iter_unpack(data[: len(data) - len(data) % _LIE.size]))
    seen = {}

    def answer(code, payload):
        payloads = seen.setdefault(code, {})
        request = list(seen).index(code), payloads.setdefault(payload, len(payloads))
        if (reply := _handle(board, code, payload)) is None:
            return None
        status, content = reply.status, bytearray(reply.data)
        for *_, at, byte in (lie for lie in lies if lie[:2] == request):
            if at == 0xFF or not content:
                return Reply(byte)
            at, cut = at % len(content), at >= 0xE0
            content[at : None if cut else at + 1] = bytes([byte]) * (not cut or byte % 12)
        return Reply(status, bytes(content))

    return answer


async def _ask_a_liar(kind, board, data):
    """The input is the topic of the calls, and then the lies."""
    topics = ("board", "symbols", "variables", "sampling", "commands", "pipes")
    link = InstantLink(_lying(board, data[1:]))
    async with calling({"motor": kind(link, _TIMEOUT_S)}) as caller:
        for message in MESSAGES[topics[data[0] % len(topics)]]:
            await caller.send(json.dumps(message))


def _mutate_lies(data, rng):
    lies = [data[at : at + _LIE.size] for at in range(1, len(data), _LIE.size)]
    lies = [lie for lie in lies if rng.random() < 0.7]
    for _ in range(rng.randrange(1, 8)):
        request = rng.randrange(16), rng.randrange(rng.choice((1, 4, 12, 100)))
        at = rng.choice((rng.randrange(8), rng.randrange(256)))
        byte = rng.choice((0, 1, 0x7F, 0x80, 0xFF, rng.randrange(256), rng.randrange(256)))
        lies.append(_LIE.pack(*request, at, byte))
    return (data[:1] if data and rng.random() < 0.8 else rng.randbytes(1)) + b"".join(lies)


def _lie_seeds():
    return [bytes([topic]) for topic in range(6)]


@target(_lie_seeds, mutate=_mutate_lies, replays=10)
def v4_replies(data):
    asyncio.run(_ask_a_liar(V4Target, motor_board(frozen=True), data or b"\0"))


@target(_lie_seeds, mutate=_mutate_lies, replays=10)
def legacy_replies(data):
    data = data or b"\0"
    variant = _LEGACY_VARIANTS[data[0] >> 6]
    asyncio.run(_ask_a_liar(LegacyTarget, legacy_motor_board(variant, frozen=True), data))
