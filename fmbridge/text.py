"""Text as people really save it."""

import json


def decode_text(content: bytes, errors: str = "strict") -> str:
    """Decode UTF-8, -16 or -32, with or without a byte-order mark, and end all lines with LF."""
    # JSON's rule fits any text that starts with an ASCII character.
    text = content.decode(json.detect_encoding(content), errors)
    return text.replace("\r\n", "\n").replace("\r", "\n")
