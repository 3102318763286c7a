"""What the TCP and UDP servers have in common."""

from fmbridge.errors import BridgeError, Malformed
from fmbridge.protocol import net_framing, rules
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.parsing import parse


def encode_answer(sequence: int, result: Reply | BridgeError) -> bytes:
    data = result.data if isinstance(result, Reply) else b""
    return net_framing.encode(sequence, result.status, data)


def is_unsafe_to_repeat(code: int, payload: bytes) -> bool:
    try:
        return rules.retry_policy(parse(code, payload)) is rules.RetryPolicy.UNSAFE
    except Malformed:
        return False
