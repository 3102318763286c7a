"""The real ser2net, in front of a pty."""

import contextlib
import shutil
import subprocess
from pathlib import Path

from tests.support.bridge import free_port, until
from tests.support.needs import require

_ACCEPTERS = {"socket": "tcp", "rfc2217": "telnet(rfc2217),tcp"}


@contextlib.asynccontextmanager
async def ser2net(scheme, device, port=None):
    """Yield the URL. It opens the pty at 9600 baud, so a client must set any other rate."""
    program = shutil.which("ser2net") or shutil.which("ser2net", path="/usr/sbin")
    require(program is not None, "ser2net")
    port = port or free_port()
    settings = (
        "connection: &board",
        f"  accepter: {_ACCEPTERS[scheme]},127.0.0.1,{port}",
        f"  connector: serialdev,{device},9600n81,local",
        "  options: {chardelay: false, kickolduser: true}",
    )
    command = [program, "-n", "-u", *(word for line in settings for word in ("-Y", line))]
    listening = f"0100007F:{port:04X} 00000000:0000 0A"
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            await until(lambda: listening in Path("/proc/net/tcp").read_text())
            yield f"{scheme}://127.0.0.1:{port}"
        finally:
            process.kill()
