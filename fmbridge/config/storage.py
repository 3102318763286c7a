"""Where the bridge keeps what must outlast it."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from fmbridge.sections import LocalPath, Section


def default_folder() -> Path:
    """Return the service's state folder, which the Docker image also names, or else the user's."""
    if of_service := os.environ.get("STATE_DIRECTORY"):
        return Path(of_service.partition(":")[0])
    # Path.home raises for a user without a home, who may never need the folder.
    of_user = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(of_user) / "fmbridge"


class StorageSettings(Section):
    #: It need not exist. Whoever first stores something makes it, and a folder of their own in it.
    dir: LocalPath = Field(default_factory=default_folder)
    upload_size: Annotated[int, Field(ge=1, le=512 << 20)] = 128 << 20
    #: Two at least: the file that is running, and the one that is about to be flashed.
    elf_files: Annotated[int, Field(ge=2, le=12)] = 5

    @field_validator("dir")
    @classmethod
    def _is_no_file(cls, path: Path) -> Path:
        if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises in a forbidden folder
            raise ValueError(f"{path} is a file; name a folder")
        return path
