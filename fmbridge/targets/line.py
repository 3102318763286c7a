"""Keeping replies matched to requests on a wire where they carry no id.

A board answers in order. So once the reply to a *marker*, a request whose answer can be told from
any other, has arrived, every earlier request has been answered or never will be. Silence proves
nothing, however long.

A marker's own reply can be late too. When one had to be sent again, its answer does not tell which
copy it belongs to, so a different marker follows. Only a marker answered while no other copy of it
can be under way puts the line in step.
"""

from collections.abc import Awaitable, Callable, Sequence

from fmbridge.errors import BoardSilent, DamagedReply, LinkError, NoReply, OutcomeUnknown
from fmbridge.links.base import Link
from fmbridge.protocol.codes import NOT_RECEIVED, describe_status
from fmbridge.protocol.messages import Exchange, Reply
from fmbridge.protocol.rules import RetryPolicy

_ATTEMPTS = 3
_SILENT_MARKERS = 2  # in a row, before the board counts as silent
_MOST_MARKERS = 8  # in one proof, so that clients of a very bad line still get an answer


class Line:
    """Sends requests over a link so that each reply is the right one, and retries what is safe.

    `markers` are two or more exchanges with `recognise` set, each of which no other request's
    reply can satisfy. `after_silence` runs before anything else is sent to a board that has missed
    a reply, since it may have been reflashed meanwhile. With `markers_in_pairs`, no one marker is
    unmistakable, so every proof takes the first two in order.
    """

    def __init__(
        self,
        link: Link,
        timeout: float,
        markers: Sequence[Exchange],
        after_silence: Callable[[], Awaitable[None]],
        *,
        markers_in_pairs: bool = False,
    ) -> None:
        self._markers_in_pairs = markers_in_pairs
        self._link = link
        self._timeout = timeout
        self._markers = markers
        self._after_silence = after_silence
        self._marker = 0
        self._marker_under_way = True  # an earlier program may have sent it
        self._unexpected_when_in_step: int | None = None
        self._was_silent = False
        self._checking = False

    async def start(self) -> None:
        """Get in step with a board that the caller is about to identify afresh."""
        self._unexpected_when_in_step = None
        await self._prove()
        self._was_silent = False

    async def send_next_marker(self) -> None:
        """For a caller that wants to know what a marker's answer says."""
        await self._prove()

    async def send(self, exchange: Exchange, retry: RetryPolicy) -> Reply:
        """Return the board's own answer to `exchange`. Errors are as for `Target.request`."""
        link = self._link
        attempts_left = _ATTEMPTS
        while True:
            if self._unexpected_when_in_step != link.unexpected or self._was_silent:
                await self._recover()
            if retry is not RetryPolicy.SAFE:
                if link.pacer is not None:
                    await link.pacer.wait()
                link.watcher.before_change()
            attempts_left -= 1
            unexpected, self._unexpected_when_in_step = link.unexpected, None
            try:
                reply = await link.exchange(exchange, self._timeout)
            except (NoReply, LinkError) as error:
                if not isinstance(error, DamagedReply):
                    self._note_silence()
                if retry is RetryPolicy.UNSAFE:
                    raise _outcome_unknown(str(error)) from error
                if (
                    retry is not RetryPolicy.SAFE
                    or not attempts_left
                    or isinstance(error, LinkError)
                ):
                    raise
                continue
            if reply.status not in NOT_RECEIVED:
                self._unexpected_when_in_step = unexpected
                return reply
            if retry is not RetryPolicy.SAFE:
                await self._confirm_not_run(unexpected, retry)
            if not attempts_left:
                raise DamagedReply(
                    f"The board keeps answering {describe_status(reply.status)}. "
                    "Check the wiring and the bit rate."
                )

    def _note_silence(self) -> None:
        self._was_silent = True
        self._link.watcher.reply_lost()

    async def _confirm_not_run(self, unexpected: int, retry: RetryPolicy) -> None:
        """Noise can draw the same complaint, and then the request's real reply follows it."""
        try:
            await self._prove()
        except LinkError:
            unexpected = -1
        if self._link.unexpected != unexpected or self._was_silent:
            reason = "The line was noisy."
            raise _outcome_unknown(reason) if retry is RetryPolicy.UNSAFE else DamagedReply(reason)

    async def _recover(self) -> None:
        if self._unexpected_when_in_step != self._link.unexpected:
            await self._prove()
        if self._was_silent and not self._checking:
            self._checking = True
            try:
                await self._after_silence()
            finally:
                self._checking = False
            self._was_silent = False

    async def _prove(self) -> None:
        silent = 0
        if self._markers_in_pairs:
            self._marker, self._marker_under_way = 0, True
        if self._unexpected_when_in_step != self._link.unexpected:
            await self._link.settle()
        self._unexpected_when_in_step = None
        for _ in range(_MOST_MARKERS):
            ambiguous, self._marker_under_way = self._marker_under_way, True
            try:
                await self._link.exchange(self._markers[self._marker], self._timeout)
            except NoReply:
                self._note_silence()
                silent += 1
                if silent == _SILENT_MARKERS:
                    break
                await self._link.settle()
                continue
            silent = 0
            self._marker = (self._marker + 1) % len(self._markers)
            self._marker_under_way = False
            if not ambiguous:
                self._unexpected_when_in_step = self._link.unexpected
                return
        raise BoardSilent(
            f"No answer from the board on {self._link.description}. Check that it has power, that "
            "its firmware runs the FreeMASTER driver, and that the link's settings match."
        )


def _outcome_unknown(reason: str) -> OutcomeUnknown:
    return OutcomeUnknown(
        f"{reason} The request was sent once and may or may not have run. "
        "Read the board's state before you send it again."
    )
