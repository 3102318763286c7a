"""A board's name is part of a URL. The name of a connection in FreeMASTER Lite is any text."""

import re


def board_name_for(connection_name: str) -> str:
    """Return "" if nothing of it can be used."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", connection_name).strip("_.-")[:63]
