"""The board's history: stored values, events and captures."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from fmbridge.errors import Unsupported
from fmbridge.servers.rpc.client import Client
from fmbridge.servers.rpc.params import Name
from fmbridge.servers.rpc.table import Named, Needs, method
from fmbridge.strict_json import Encoded

if TYPE_CHECKING:
    from fmbridge.history.history import History

Moment = Annotated[float, Field(ge=-1e11, le=1e11)] | None
Names = Annotated[list[Name], Field(max_length=256)]
Limit = Annotated[int, Field(ge=1, le=1000)]
Id = Annotated[int, Field(ge=0, lt=1 << 62)]


@method("DescribeHistory", needs=Needs.VISIBLE, may_be_late=True)
async def describe_history(
    client: Client, names: Names | None = None, since: Moment = None, until: Moment = None
) -> object:
    """Say what the history holds, or return `{"enabled": false}` if the board has none.

    Like all history methods, it needs level 1 but works while the board is offline. Times are Unix
    seconds, and a negative time is that many seconds before now. A name stands for its members
    and elements too, and no names stand for all.

    `series` lists each `{name, type, unit, form}` that has values in the period, from `first` to
    `last`. `fault` says why nothing is being stored, or is null. `captures` has the `state` of
    each configured capture. There are also `now`, `since`, `until`, `size` and the settings.
    """
    if client.served.history is None:
        client.session.require_reader()
        return {"enabled": False}
    return await _ask(client, lambda history: history.describe(names or [], since, until))


@method("ReadHistory", needs=Needs.VISIBLE, may_be_late=True)
async def read_history(
    client: Client, names: Names, since: Moment = None, until: Moment = None
) -> object:
    """Return a page of stored samples: `{series, times, values, gaps, until, next}`.

    `values` has a list for each of `series`, with a value for each of `times`. Unless `next` is
    null, call again with it as `since`, and with this `until`. A page ends where the series change.
    Each gap is `{since, until, name, cause, message}`, and comes in every page that it touches.
    Its `name` is null if all variables are missing, and its `until` is null while it lasts.
    """
    return await _ask(client, lambda history: history.samples(names, since, until))


@method("GetHistoryOverview", needs=Needs.VISIBLE, may_be_late=True)
async def get_history_overview(
    client: Client,
    names: Names,
    since: Moment = None,
    until: Moment = None,
    points: Annotated[int, Field(ge=1, le=10_000)] = 1000,
) -> object:
    """Return `{series, gaps, since, until}`, with each series in at most `points` intervals.

    A series has the lists `first`, `last`, `count`, `min` and `max`. They give each interval's
    first and last sample time, its number of samples, and their extremes. Every sample is in one
    interval. Text is left out, and so are the gaps after the first 1,000.
    """
    return await _ask(client, lambda history: history.overview(names, since, until, points))


@method("ListHistoryEvents", needs=Needs.VISIBLE, may_be_late=True)
async def list_history_events(
    client: Client,
    since: Moment = None,
    until: Moment = None,
    limit: Limit = 1000,
    newest: bool = False,
) -> object:
    """Return `{events, until, next}`. Each event is `{time, kind, text, user, client}`.

    They are the first `limit` of the period, or with `newest` the last, and come oldest first.
    `next` is the time of the nearest event that was left out, or null.
    """
    return await _ask(client, lambda history: history.events(since, until, limit, newest))


@method("ListCaptures", needs=Needs.VISIBLE, may_be_late=True)
async def list_captures(
    client: Client,
    since: Moment = None,
    until: Moment = None,
    limit: Limit = 1000,
    before: Id | None = None,
) -> object:
    """List stored captures, newest first, and with `before` only those with a lower id.

    Each is `{id, time, name, series, points, period_s, trigger_index}`.
    """
    return await _ask(client, lambda history: history.captures(since, until, limit, before))


@method("GetCapture", needs=Needs.VISIBLE, may_be_late=True)
async def get_capture(client: Client, number: Annotated[Id, Named("id")]) -> object:
    """Return a stored capture as ListCaptures does, with `values`: a list for each of `series`."""
    return await _ask(client, lambda history: history.capture(number))


async def _ask(client: Client, question: Callable[["History"], Awaitable[Encoded]]) -> Encoded:
    client.require_chosen_board()
    if (history := client.served.history) is None:
        client.session.require_reader()
        name = client.served.board.name
        raise Unsupported(
            f"This board has no history. Add [boards.{name}.history] to the settings."
        )
    await history.require_reader(client.session)
    return await question(history)
