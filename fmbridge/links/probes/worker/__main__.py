"""Reads `[method, arguments...]`, and writes `{"result": ...}` or `{"error": ..., "detail": ...}`.

Each is one JSON value on a line.
"""

import json
import logging
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable

from fmbridge.links.probes.worker import sessions
from fmbridge.links.probes.worker.chip import Chip
from fmbridge.links.probes.worker.failures import ProbeFailure, failing_as

_GRACE_WHEN_ORPHANED = 0.5


def _exit_when_orphaned() -> None:
    poller = select.poll()
    poller.register(sys.stdin, select.POLLHUP)
    poller.poll()
    time.sleep(_GRACE_WHEN_ORPHANED)
    os._exit(1)


def main() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # pyOCD and its drivers print
    logging.disable()
    for from_a_terminal in (signal.SIGINT, signal.SIGHUP):  # the bridge decides what they mean
        signal.signal(from_a_terminal, signal.SIG_IGN)
    threading.Thread(target=_exit_when_orphaned, daemon=True).start()
    chip = Chip()
    methods: tuple[Callable[..., object], ...] = (
        *(sessions.start, sessions.list_probes, sessions.check_target),
        *(chip.attach, chip.detach, chip.check, chip.why_stopped, chip.read, chip.write),
    )
    by_name = {method.__name__: method for method in methods}
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        try:
            with failing_as("probe_lost"):
                answer = {"result": by_name[method](*arguments)}
        except ProbeFailure as failure:
            answer = dict(zip(("error", "detail"), failure.args, strict=True))
        print(json.dumps(answer), file=answers, flush=True)
    chip.detach()
    os._exit(0)  # without waiting for a driver's threads


if __name__ == "__main__":
    main()
