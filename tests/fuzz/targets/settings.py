"""Configuration files, which are only loaded: nothing that they name is connected to."""

import json
import tempfile
import tomllib
from contextlib import suppress
from pathlib import Path

from fmbridge.config.loading import load
from fmbridge.errors import ConfigError
from fmbridge.sections import Section
from tests.fuzz.mutation import text_mutator, to_json
from tests.fuzz.registry import target
from tests.fuzz.targets.values import DATASETS, VARIABLES
from tests.support.bridge import to_toml

_EXAMPLES = Path(__file__).parents[3] / "config"
_OTHER_KEYS = {
    "http": {
        "origins": ["http://localhost:3000", "null"],
        "hosts": ["bench.example.org"],
        "token_file": "token",
        "web_root": "html",
        "desktop_listen": "[::1]:41000",
        "dirs": [{"path": "html", "exts": ["txt"], "opts": ["r", "w"]}],
    },
    "access": {"allow": ["192.0.2.0/24"], "remote": "read-only"},
    "limits": {"connections": 10, "lease_idle": 1.5},
    "boards": {
        "demo": {
            "link": {"kind": "simulator"},
            "elf": "motor.elf",
            "address_ranges": [[0x20000000, 0x1000]],
            "variables": VARIABLES,
        }
    },
    "datasets": {"block": DATASETS[0]},
}
_OTHER_LITE_KEYS = {
    "port": 8090,
    "host": "localhost",
    "web_root": "html",
    "dirs": [{"path": "html", "exts": "*.txt, csv", "opts": "r w"}],
    "connections": [
        {"name": "a", "connection_string": "NET;127.0.0.1;port=3344;type=UDP;timeout=50"},
        {"name": "b", "connection_string": "CAN;drv=socketcan;port=vcan0;cmdid=0x7aa;tmo=9"},
    ],
    "variables": VARIABLES,
    "fmbridge": {"http": {"token_file": "token"}, "boards": {"a": {"local_only": True}}},
}


def _check_file(name, data):
    """A file gives usable settings, or an error that names it and is safe on a terminal."""
    with tempfile.TemporaryDirectory() as folder:
        path, warnings = Path(folder, name), []
        path.write_bytes(data)
        Path(folder, "token").write_text("word\n")
        Path(folder, "html").mkdir()
        try:
            settings = load(path, warnings.append)
        except ConfigError as error:
            warnings += str(error).split("\n")
        else:
            assert settings.boards
            settings.warnings(), settings.access.policy(), settings.limits.limits()
            for named in _paths(settings):
                with suppress(OSError):  # any other error would come from deep inside the daemon
                    named.stat()
        for line in warnings:
            assert line.startswith(str(path)) and line.isprintable(), line


def _paths(value):
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Section | dict | list):
        for item in value if isinstance(value, list) else dict(value).values():
            yield from _paths(item)


def _file_target(pattern, other_keys, loads, dumps):
    files = [path.read_bytes() for path in sorted(_EXAMPLES.glob(pattern))]
    seeds = [*files, dumps(other_keys), files[0].decode().replace("\n", "\r\n").encode("utf-16")]
    mutate = text_mutator([*map(loads, files), other_keys], loads, dumps)
    return target(lambda: seeds, mutate=mutate, replays=100)


def _to_toml(document):
    return to_toml(document if isinstance(document, dict) else {"boards": document}).encode()


@_file_target("*.toml", _OTHER_KEYS, lambda data: tomllib.loads(data.decode()), _to_toml)
def toml(data):
    _check_file("fuzz.toml", data)


@_file_target("*.fmcfg", _OTHER_LITE_KEYS, json.loads, to_json)
def fmcfg(data):
    _check_file("fuzz.fmcfg", data)
