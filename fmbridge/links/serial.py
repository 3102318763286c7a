"""FreeMASTER frames over a UART or USB-CDC port."""

import asyncio
from time import monotonic

from fmbridge.errors import DamagedReply, LinkLost
from fmbridge.links.base import Link
from fmbridge.links.pacing import Pacer, sleep_until
from fmbridge.links.serial_port import SerialPort
from fmbridge.links.settings import SerialSettings
from fmbridge.links.waiter import Waiter
from fmbridge.protocol import serial_framing
from fmbridge.protocol.messages import LONG, Exchange, Reply

_LONGEST_REPLY = 255
#: Longer than the 16 ms for which a USB adapter may hold bytes back.
_QUIET = 0.02
#: A board that prints text, or repeats its debug frame, never falls quiet.
_QUIET_PATIENCE = 0.1


class SerialLink(Link):
    def __init__(self, settings: SerialSettings) -> None:
        self.description = str(settings)
        self._must_echo = settings.echo
        self._byte_time = settings.seconds_per_byte
        self._waiter: Waiter[Reply] = Waiter()
        self._port = SerialPort(settings, self._received, self._lost)
        self._decoder = serial_framing.ReplyDecoder()
        self._echo = serial_framing.EchoFilter()
        self._arrivals = 0
        self._byte_gap = settings.byte_gap
        self.pacer = Pacer.if_needed(settings)

    async def open(self) -> None:
        if not self._port.is_open:
            await self._port.open()
            if self.pacer is not None:
                self.pacer.opened()

    async def exchange(self, exchange: Exchange, timeout: float) -> Reply:
        wire = serial_framing.encode(exchange.message)
        await self._send(wire)
        self._decoder.expect(exchange)
        size = _LONGEST_REPLY if exchange.reply_size == LONG else exchange.reply_size
        wire_bytes = len(wire) + 2 * size + 5  # every byte of the reply may be doubled
        reply = await self._waiter.wait(timeout + wire_bytes * self._byte_time)
        if self.pacer is not None:
            self.pacer.replied()
        if self._must_echo and not self._echo.heard and exchange.recognise is None:
            raise DamagedReply("The request did not come back whole, although `echo` is set.")
        return reply

    async def settle(self) -> None:
        self._port.check_identity()
        self._decoder.expect(None)
        await self._quiet()  # on a half-duplex line, do not talk over a late reply
        await self._send(serial_framing.CLEAR_LINE)
        await self._quiet()

    async def close(self) -> None:
        await self._port.close()

    async def _send(self, wire: bytes) -> None:
        if self.pacer is not None:
            await self.pacer.wait()
        self._echo.expect(wire)
        while self._byte_gap and len(wire) > 1:
            self._port.write(wire[:1])
            wire = wire[1:]
            await sleep_until(monotonic() + self._byte_time + self._byte_gap)
        self._port.write(wire)

    async def _quiet(self) -> None:
        give_up = monotonic() + _QUIET_PATIENCE + _LONGEST_REPLY * self._byte_time
        seen = -1
        while seen != self._arrivals and monotonic() < give_up:
            seen = self._arrivals
            await asyncio.sleep(_QUIET + 4 * self._byte_time)

    def _lost(self, loss: LinkLost) -> None:
        # So the next request finds out before it is sent, when its outcome is still known.
        self._decoder.unexpected += 1
        self.unexpected = self._decoder.unexpected
        self._waiter.fail(loss)

    def _received(self, data: bytes) -> None:
        self._arrivals += 1
        if not self._waiter.waiting:
            self._decoder.expect(None)
        try:
            reply = self._decoder.feed(self._echo.feed(data))
        except DamagedReply as damage:
            self._waiter.fail(damage)
        else:
            if reply is not None:
                self._waiter.resolve(reply)
        self.unexpected = self._decoder.unexpected
