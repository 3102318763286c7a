"""Where the daemon's log goes: standard error, in the form that suits its reader."""

import logging
import os
import sys

_SYSLOG_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}
_SYSLOG_DEBUG = 7


class _JournalFormatter(logging.Formatter):
    """The journal adds the time itself, and reads each line's priority from its start."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _SYSLOG_PRIORITIES.get(record.levelno, _SYSLOG_DEBUG)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).split("\n"))


def configure(*, verbose: bool) -> None:
    handler = logging.StreamHandler()
    if _goes_to_the_journal():
        handler.setFormatter(_JournalFormatter())
    else:
        time = "%H:%M:%S" if sys.stderr.isatty() else "%Y-%m-%d %H:%M:%S"
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", time))
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("fmbridge").setLevel(logging.DEBUG if verbose else logging.INFO)


def _goes_to_the_journal() -> bool:
    """The variable alone proves nothing: a terminal started by systemd inherits it."""
    if (journal := os.environ.get("JOURNAL_STREAM")) is None:
        return False
    stream = os.fstat(2)
    return journal == f"{stream.st_dev}:{stream.st_ino}"
