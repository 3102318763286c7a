from pathlib import Path

import pytest

from fmbridge.config.loading import ConfigError, load

BOARD = '[boards.motor]\nlink = { kind = "simulator" }\n'


def folder_of(tmp_path, text=""):
    (tmp_path / "bridge.toml").write_text(BOARD + text)
    return load(tmp_path / "bridge.toml").storage.dir


def test_the_default_is_the_services_folder_and_else_the_users(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_STATE_HOME", "/state")
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/first:/var/lib/second")
    assert folder_of(tmp_path) == Path("/var/lib/first")
    monkeypatch.delenv("STATE_DIRECTORY")
    assert folder_of(tmp_path) == Path("/state/fmbridge")
    monkeypatch.delenv("XDG_STATE_HOME")
    assert folder_of(tmp_path) == tmp_path / ".local/state/fmbridge"


def test_a_relative_folder_starts_at_the_file_and_is_not_made_yet(tmp_path):
    assert folder_of(tmp_path, '[storage]\ndir = "kept"') == tmp_path / "kept"
    assert not (tmp_path / "kept").exists()


def test_a_file_is_no_folder(tmp_path):
    with pytest.raises(ConfigError, match="is a file; name a folder"):
        folder_of(tmp_path, '[storage]\ndir = "bridge.toml"')
