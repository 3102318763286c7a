"""A container's health check: `python -m fmbridge.daemon.healthcheck [--alive]`.

Exits with 0 if the daemon's event loop answers and every board is online; with --alive, whatever
the boards' state. It asks through a Unix socket, so it needs no port, token or certificate, and
proves nothing about them. It runs every few seconds on a Pi: keep its imports light.
"""

import os
import socket
import sys

SOCKET_VARIABLE = "FMBRIDGE_STATUS_SOCKET"
HEALTHY = "ok"
_PATIENCE = 4.0


def main(arguments: list[str]) -> int:
    path = os.environ.get(SOCKET_VARIABLE)
    if not path or arguments not in ([], ["--alive"]):
        print(f"Set {SOCKET_VARIABLE} here and for the daemon. The only option is --alive.")
        return 1
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_PATIENCE)
            connection.connect(path)
            with connection.makefile(encoding="utf-8") as reader:
                answer = reader.readline().strip()
    except OSError as error:
        print(f"The daemon does not answer on {path}: {error}")
        return 1
    print(answer or "The daemon is stopping.")
    return 0 if answer and (arguments or answer.startswith(f"{HEALTHY}:")) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
