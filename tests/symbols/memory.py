"""Memory in which each byte follows from its address. As a program, it serves that to gdb.

Real initial values are mostly zeros, which would hide a wrong offset, size or sign.
"""

import sys
import zlib


def noise(address, size):
    return bytes(zlib.crc32(b"%x" % at) >> 9 & 0xFF for at in range(address, address + size))


def _reply(request):
    if request.startswith("m"):
        return noise(*(int(field, 16) for field in request[1:].split(","))).hex()
    if request.startswith("p"):  # a register
        return "0" * 8
    return {"?": "S05", "g": "0" * 16, "qAttached": "1", "D": "OK"}.get(request, "")


def serve():
    """Speak just enough of gdb's remote protocol, on standard input and output."""
    pending = b""
    while received := sys.stdin.buffer.read1():
        pending += received
        while 0 <= (end := pending.find(b"#")) <= len(pending) - 3:
            reply = _reply(pending[pending.index(b"$") + 1 : end].decode()).encode()
            pending = pending[end + 3 :]
            sys.stdout.buffer.write(b"+$%s#%02x" % (reply, sum(reply) % 256))
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    serve()
