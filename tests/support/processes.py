"""What Linux says of a running process."""

from pathlib import Path


def resident_mb(pid, *, peak=False):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:" if peak else "VmRSS:")[2].split()[0]) / 1024


def cpu_seconds(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def descriptors(pid):
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))
