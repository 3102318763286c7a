"""Text from outside: as people really save it, and made safe to show."""

import json


def decode_text(content: bytes, errors: str = "strict") -> str:
    """Decode UTF-8, -16 or -32, with or without a byte-order mark, and end all lines with LF."""
    # JSON's rule fits any text that starts with an ASCII character.
    text = content.decode(json.detect_encoding(content), errors)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """Escape whatever could break a log line or steer a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
