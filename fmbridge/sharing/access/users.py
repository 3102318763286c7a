"""The people behind the tokens."""

from dataclasses import dataclass
from enum import StrEnum


class Role(StrEnum):
    READ_ONLY = "read-only"
    READ_WRITE = "read-write"
    ADMIN = "admin"


@dataclass(frozen=True)
class User:
    name: str
    role: Role


#: Whoever has the token that is under [http]. It has no name, since many may share it.
SHARED_TOKEN = User("", Role.READ_WRITE)
