"""Where the daemon's log goes: standard error, in the form that suits its reader."""

import logging
import os
import queue
import sys
import threading
import time
from contextlib import suppress

_SYSLOG_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}
_SYSLOG_DEBUG = 7
_MOST_LINES_WAITING = 2000
#: How long the exit waits for a reader. The last lines often say why it ends.
_FLUSH_TIME = 1.0


class _BackgroundHandler(logging.Handler):
    """Writes from a thread, and drops lines rather than let a stalled reader stop the boards."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue(_MOST_LINES_WAITING)
        self._dropped = 0
        threading.Thread(target=self._write, daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        note = f" ({self._dropped} lines lost: the log was not read)" if self._dropped else ""
        try:
            self._lines.put_nowait(f"{self.format(record)}{note}\n")
            self._dropped = 0
        except queue.Full:
            self._dropped += 1
        except Exception:
            self.handleError(record)

    def flush(self) -> None:
        give_up = time.monotonic() + _FLUSH_TIME
        while self._lines.unfinished_tasks and time.monotonic() < give_up:
            time.sleep(0.005)

    def _write(self) -> None:
        while True:
            # Not through sys.stderr, whose lock this thread would hold while Python exits.
            line = self._lines.get().encode(errors="backslashreplace")
            with suppress(OSError):
                while line:
                    line = line[os.write(2, line) :]
            self._lines.task_done()


class _JournalFormatter(logging.Formatter):
    """The journal adds the time itself, and reads each line's priority from its start."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _SYSLOG_PRIORITIES.get(record.levelno, _SYSLOG_DEBUG)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).split("\n"))


def configure(*, verbose: bool) -> None:
    handler = _BackgroundHandler()
    if _goes_to_the_journal():
        handler.setFormatter(_JournalFormatter())
    else:
        clock = "%H:%M:%S" if sys.stderr.isatty() else "%Y-%m-%d %H:%M:%S"
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", clock))
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("fmbridge").setLevel(logging.DEBUG if verbose else logging.INFO)


def _goes_to_the_journal() -> bool:
    """The variable alone proves nothing: a terminal started by systemd inherits it."""
    if (journal := os.environ.get("JOURNAL_STREAM")) is None:
        return False
    stream = os.fstat(2)
    return journal == f"{stream.st_dev}:{stream.st_ino}"
