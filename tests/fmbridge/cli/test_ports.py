import json

from click.testing import CliRunner

from fmbridge.cli import ports as command
from fmbridge.links.can.discovery import can_interfaces
from tests.support.probes import pretend_usb_probes


def test_can_interfaces_and_probes_are_listed(tmp_path, monkeypatch):
    devices = tmp_path / "net"
    for name, values in {
        "can0": ("280", "0x40081", "72"),
        "can1": ("280", "0x80", "16"),
        "eth0": ("1", "0x1003", "1500"),
    }.items():
        (devices / name).mkdir(parents=True)
        for key, value in zip(("type", "flags", "mtu"), values, strict=True):
            (devices / name / key).write_text(f"{value}\n")
    (devices / "bonding_masters").touch()
    monkeypatch.setattr(command, "can_interfaces", lambda: can_interfaces(devices))
    pretend_usb_probes(tmp_path, monkeypatch, ["AB12\x1b[2J"])

    text = CliRunner().invoke(command.ports, color=True).output
    assert "can0  socketcan, up, CAN-FD\n  can1  socketcan, down\n" in text
    assert "Simulated SWD probe" in text
    assert "eth0" not in text and "\x1b" not in text

    listing = json.loads(CliRunner().invoke(command.ports, ["--json"]).output)
    assert listing["can"][0] == {"channel": "can0", "up": True, "fd": True}
    assert "AB12\x1b[2J" in [probe["id"] for probe in listing["probes"]]


def test_without_pyocd_the_rest_is_listed_with_a_hint(tmp_path, monkeypatch):
    (tmp_path / "pyocd.py").write_text("raise ImportError('No module named pyocd')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    result = CliRunner().invoke(command.ports)
    assert result.exit_code == 0
    assert ".[probe]" in result.output
