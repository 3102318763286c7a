"""Text from outside: as people really save it, and made safe to show."""

import json
import re
from pathlib import Path

_LONGEST_TOKEN = 1024


def decode_text(content: bytes, errors: str = "strict") -> str:
    """Decode UTF-8, -16 or -32, with or without a byte-order mark, and end all lines with LF."""
    # JSON's rule fits any text that starts with an ASCII character.
    text = content.decode(json.detect_encoding(content), errors)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_token(path: Path) -> str:
    try:
        with path.open("rb") as file:
            token = decode_text(file.read(4 * _LONGEST_TOKEN + 16), "replace").strip()
    except OSError as error:
        raise ValueError(f"token_file cannot be read: {error.strerror}") from None
    if not re.fullmatch(rf"[!-~]{{1,{_LONGEST_TOKEN}}}", token):
        raise ValueError(
            f"token_file must hold one word of ASCII; make one with `openssl rand -hex 24 > {path}`"
        )
    return token


def printable(text: str) -> str:
    """Escape whatever could break a log line or steer a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
