"""What the demo costs: the time until it serves, its memory, and its idle CPU."""

import subprocess
import time

from tests.support.bench_rig import wait_until_healthy
from tests.support.bridge import FMBRIDGE, free_port
from tests.support.processes import cpu_seconds, resident_mb


def demo(idle_seconds):
    port, http_port = free_port(), free_port()
    command = [FMBRIDGE, "serve", "--demo", "--port", str(port), "--http-port", str(http_port)]
    start = time.monotonic()
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until_healthy(http_port)
            serving, before = time.monotonic(), cpu_seconds(process.pid)
            time.sleep(idle_seconds)
            return {
                "demo: seconds until it serves": serving - start,
                "demo: resident MB": resident_mb(process.pid),
                "demo: idle, % of a core": (cpu_seconds(process.pid) - before) / idle_seconds * 100,
            }
        finally:
            process.terminate()
