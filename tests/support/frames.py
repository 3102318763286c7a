"""Frame clients for tests, with an encoder of their own so that they do not share our mistakes."""

import asyncio
import hashlib
import socket
import struct


def crc8(data):
    crc = 0
    for byte in data:
        crc = _CRC_TABLE[crc ^ byte]
    return crc


def _crc_of(byte):
    for _ in range(8):
        byte = (byte << 1 ^ (0x07 if byte & 0x80 else 0)) & 0xFF
    return byte


_CRC_TABLE = [_crc_of(byte) for byte in range(256)]


def uleb(value):
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + uleb(value >> 7)


def frame(sequence, code, payload=b""):
    body = struct.pack(">BH", code, len(payload)) + payload
    return struct.pack(">HB", len(payload) + 7, sequence) + body + bytes([crc8(body)])


def unframe(data):
    """Return (sequence, status, data)."""
    total, sequence, status, size = struct.unpack_from(">HBBH", data)
    assert total == len(data) == size + 7
    assert crc8(data[3:]) == 0
    return sequence, status, data[6:-1]


def read_payload(address, size):
    return uleb(address) + uleb(size)


def write_payload(address, data, mask=b""):
    return bytes([bool(mask)]) + uleb(address) + uleb(len(data)) + data + mask


def scope_payload(variables, index=0):
    payload = bytes([index, 1, 1, len(variables)])
    for slot, (address, size) in enumerate(variables):
        data = bytes([slot]) + uleb(address) + bytes([size])
        payload += bytes([2, len(data)]) + data
    return payload


def recorder_payload(variables, points, index=0, start=True):
    memory = bytes([len(variables)]) + uleb(points) + b"\0\0"
    payload = bytes([index, 1, len(memory)]) + memory
    for slot, (address, size) in enumerate(variables):
        data = bytes([slot]) + uleb(address) + bytes([size, 0, 0])
        payload += bytes([2, len(data)]) + data
    return payload + (b"\3\0" if start else b"")


def key_for(password, salt):
    return hashlib.sha1(salt + hashlib.sha1(password.encode()).digest() + salt).digest()


class Requests:
    """Helpers on top of `request(code, payload) -> (status, data)`."""

    async def status(self, code, payload=b""):
        return (await self.request(code, payload))[0]

    async def read(self, address, size):
        return await self.request(0x21, read_payload(address, size))

    async def write(self, address, data, mask=b""):
        return await self.status(0x23, write_payload(address, data, mask))

    async def challenge(self, level):
        status, data = await self.request(0x2C, bytes([level]))
        assert (status, data[0]) == (0x40, 1)
        return data[1:]

    async def respond(self, level, password, salt):
        return await self.request(0x2D, bytes([level]) + key_for(password, salt))

    async def log_in(self, level, password):
        return await self.respond(level, password, await self.challenge(level))


class FrameClient(Requests):
    """Wraps a connected TCP or UDP socket."""

    def __init__(self, connected):
        connected.setblocking(False)
        self.socket = connected
        self.transport = "udp" if connected.type == socket.SOCK_DGRAM else "tcp"
        self.sequence = 0
        self._received = b""

    async def send(self, data):
        await asyncio.get_running_loop().sock_sendall(self.socket, data)

    async def receive(self, timeout=20):
        """Return (sequence, status, data), or None once the bridge has closed the connection."""
        async with asyncio.timeout(timeout):
            while len(self._received) < max(7, total := int.from_bytes(self._received[:2])):
                try:
                    more = await asyncio.get_running_loop().sock_recv(self.socket, 65536)
                except ConnectionResetError:
                    return None
                if not more:
                    return None
                self._received += more
        whole, self._received = self._received[:total], self._received[total:]
        return unframe(whole)

    async def request(self, code, payload=b""):
        self.sequence = (self.sequence + 1) % 256
        await self.send(frame(self.sequence, code, payload))
        sequence, status, data = await self.receive()
        assert sequence == self.sequence
        return status, data

    def close(self):
        self.socket.close()


async def connect(host, port, transport="tcp", make_socket=socket.socket):
    kind = socket.SOCK_STREAM if transport == "tcp" else socket.SOCK_DGRAM
    connection = make_socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)
    connection.setblocking(False)
    if transport == "tcp":
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    try:
        await asyncio.get_running_loop().sock_connect(connection, (host, port))
    except OSError:
        connection.close()
        raise
    return FrameClient(connection)


class WebSocketFrames(Requests):
    """Wraps an aiohttp WebSocket that carries frames."""

    def __init__(self, websocket):
        self.websocket = websocket

    async def request(self, code, payload=b""):
        await self.websocket.send_bytes(frame(1, code, payload))
        return unframe(await self.websocket.receive_bytes(timeout=20))[1:]
