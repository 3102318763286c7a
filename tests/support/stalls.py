"""Holding a simulated board's reply back, so that a test can act while a transfer is under way."""

import asyncio
import contextlib
import threading


@contextlib.contextmanager
def stalled(board, is_the_one, then=lambda: None):
    """Run the first request that `is_the_one`, call `then`, and send no reply until the block ends.

    Yields an event that is set once the board has stalled. From then on only `then` may touch the
    board, whose lock is taken.
    """
    loop, reached, released = asyncio.get_running_loop(), asyncio.Event(), threading.Event()

    def stall(request):
        if is_the_one(request):
            board.on_request = None
            then()
            loop.call_soon_threadsafe(reached.set)
            released.wait(30)

    board.on_request = stall
    try:
        yield reached
    finally:
        board.on_request = None
        released.set()
