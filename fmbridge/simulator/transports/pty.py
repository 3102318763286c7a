"""The board's end of a pseudo-terminal."""

import contextlib
import os
import tty
from pathlib import Path


class Pty:
    """Raw from the start. It holds the host's end open too, so that hosts can come and go."""

    def __init__(self, symlink: Path | None = None) -> None:
        if symlink is not None and symlink.exists() and not symlink.is_symlink():
            raise FileExistsError(f"{symlink} exists and is no symbolic link. Choose another path.")
        self.descriptor, self._host_end = os.openpty()
        self.device = os.ttyname(self._host_end)
        self._symlink = symlink
        try:
            tty.setraw(self._host_end)
            os.set_blocking(self.descriptor, False)
            if symlink is not None:
                symlink.unlink(missing_ok=True)
                symlink.symlink_to(self.device)
        except OSError:
            self.close()
            raise

    def read(self) -> bytes:
        try:
            return os.read(self.descriptor, 4096)
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        """Send, and lose what a host that does not read has no room for, as a UART does."""
        with contextlib.suppress(BlockingIOError):
            os.write(self.descriptor, data)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if self._symlink is not None and str(self._symlink.readlink()) == self.device:
                self._symlink.unlink()
        os.close(self.descriptor)
        os.close(self._host_end)
