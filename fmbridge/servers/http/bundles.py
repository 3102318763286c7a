"""The dashboard's scripts as one file, and its styles as another. All of this blocks.

A browser fetches six files at a time, and learns of a module only from the one that imports it.
Across the internet that takes seconds. The files stay as they are written and also work singly, so
there is no build step. Only named imports and exported declarations are understood.
"""

import gzip
import hashlib
import posixpath
import re
from functools import lru_cache
from graphlib import TopologicalSorter
from pathlib import Path
from typing import NamedTuple

_IMPORT = re.compile(r'^import \{([^}]*)\} from "(\.[^"]+)";$', re.MULTILINE)
_LATE_IMPORT = re.compile(r'\bimport\("(\.[^"]+)"\)')
_EXPORT = re.compile(r"^export ((?:async )?(?:function\*?|class|const) ([\w$]+))", re.MULTILINE)
_NOT_UNDERSTOOD = re.compile(r"^(import|export|await)\b.*|\bimport\.meta", re.MULTILINE)
_STYLE_IMPORT = re.compile(r'^@import "([\w-]+\.css)";$', re.MULTILINE)
_LOADER = """const $modules = {};
const $loaded = {};
const $load = (path) => ($loaded[path] ??= $modules[path]());
"""


class Bundle(NamedTuple):
    content: bytes
    gzipped: bytes
    etag: str


def bundle(entry: Path) -> Bundle:
    """Return a script or a style sheet with all that it imports. Raises ValueError."""
    files = sorted(entry.parent.rglob(f"*{entry.suffix}"))
    return _bundle(entry, tuple(file.stat().st_mtime_ns for file in files))


@lru_cache(maxsize=2)
def _bundle(entry: Path, _stamps: object) -> Bundle:
    content = (_scripts(entry) if entry.suffix == ".js" else _styles(entry)).encode()
    return Bundle(content, gzip.compress(content, 6), hashlib.sha256(content).hexdigest()[:16])


def _styles(entry: Path) -> str:
    return _STYLE_IMPORT.sub(lambda m: _styles(entry.with_name(m[1])), entry.read_text("utf-8"))


def _scripts(entry: Path) -> str:
    modules: dict[str, _Module] = {}
    wanted = [entry.name]
    while wanted:
        if (name := wanted.pop()) not in modules:
            modules[name] = module = _Module(entry.parent, name)
            wanted += [*module.imports, *module.late_imports]
    TopologicalSorter({name: module.imports for name, module in modules.items()}).prepare()
    return "".join(
        [_LOADER, *(each.text for each in modules.values()), f'$load("{entry.name}");\n']
    )


class _Module:
    """A module as a function that runs once, and returns its exports."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._name = name
        self.imports: list[str] = []
        self.late_imports: list[str] = []
        source = (folder / name).read_text("utf-8")
        exports = ", ".join(found[2] for found in _EXPORT.finditer(source))
        body = _LATE_IMPORT.sub(self._late_import, _IMPORT.sub(self._import, source))
        body = _EXPORT.sub(r"\1", body)
        if strange := _NOT_UNDERSTOOD.search(body):
            raise ValueError(f"{name}: {strange[0]}")
        self.text = f'\n$modules["{name}"] = () => {{\n{body}\nreturn {{ {exports} }};\n}};\n'

    def _import(self, found: re.Match[str]) -> str:
        self.imports.append(path := self._path(found[2]))
        return f'const {{{found[1].replace(" as ", ": ")}}} = $load("{path}");'

    def _late_import(self, found: re.Match[str]) -> str:
        if not (self._folder / (path := self._path(found[1]))).is_file():
            return found[0]  # a type in a comment
        self.late_imports.append(path)
        return f'Promise.resolve("{path}").then($load)'

    def _path(self, relative: str) -> str:
        return posixpath.normpath(posixpath.join(posixpath.dirname(self._name), relative))
