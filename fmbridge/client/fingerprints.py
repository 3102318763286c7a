"""Knowing a bridge by its certificate's SHA-256 digest, so that no authority has to sign it."""

import hashlib
import re

from fmbridge.client import errors

_LABEL = re.compile(r"^\s*sha-?256( fingerprint)?\s*[:=]", re.IGNORECASE)


def parse(text: str) -> bytes:
    """Take it as we, OpenSSL or a browser shows it."""
    digits = re.sub(r"[\s:]", "", _LABEL.sub("", text))
    if not re.fullmatch(r"[0-9a-fA-F]{64}", digits):
        raise errors.BadArgument(
            "A fingerprint has 64 hex digits: it is the SHA-256 digest of the bridge's "
            "certificate. `fmbridge certificate` shows it on the bridge's machine."
        )
    return bytes.fromhex(digits)


def of(certificate: bytes) -> str:
    """`certificate` is in DER form."""
    return hashlib.sha256(certificate).hexdigest()
