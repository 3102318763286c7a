"""Symbols from a board that may say anything, from damaged ELF files, and paths into them."""

import pickle
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from fmbridge.data.errors import BadElf, BadPath, BadValue
from fmbridge.data.symbols.board_tables import interpret
from fmbridge.data.symbols.elf import parser
from fmbridge.data.symbols.table import SymbolTable
from fmbridge.data.types.composites import MAX_DEPTH
from fmbridge.data.variables import paths as symbol_paths
from fmbridge.data.variables.variable import Variable
from fmbridge.errors import BridgeError
from fmbridge.protocol import commands as c
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.leb128 import Reader, uleb
from fmbridge.protocol.messages import Reply, long_reply
from fmbridge.protocol.parsing import parse
from fmbridge.protocol.tsa import walk
from fmbridge.simulator.motor import motor_board
from tests.fuzz.registry import target
from tests.fuzz.targets.values import check_codec

_FIRMWARE = Path(__file__).parents[2] / "firmware"
_MTU = 64
_TABLE_AT = 8


def _walk(answer, big_endian=False):
    steps = walk(BoardInfo({"MTU": _MTU, "F1": int(big_endian)}))
    try:
        command = next(steps)
        while True:
            assert parse(command.code, command.payload()) == command  # a board may be sent it
            assert not isinstance(command, c.ReadMemory) or 0 < command.size <= _MTU
            command = steps.send(answer(command))
    except StopIteration as done:
        return done.value


def _check_symbols(symbols, types):
    table = SymbolTable(symbols, types)
    for symbol in table.listed:
        assert table.find(symbol.name) is not None
        assert symbol.type.size >= 0 and symbol.type.depth <= MAX_DEPTH + 1
        variable = Variable("v", symbol.address, symbol.type, "little")
        if symbol.type.numbers < 64 and symbol.type.plain:
            check_codec(variable, 1)
    for data_type in types.values():
        for offset, member in getattr(data_type, "members", {}).values():
            assert 0 <= offset <= offset + member.size <= data_type.size


def _tsa_seeds():
    """Yield the simulated motor's symbols as memory, with fields of 2, 4 and 8 bytes."""
    board = motor_board(frozen=True)
    entries = _walk(lambda command: board.handle(command.code, command.payload()))
    for flags, width in ((0x03, 2), (0x13, 4), (0x23, 8)):
        table, strings, size = b"", b"", 4 * width * len(entries)
        for entry in entries:
            pointers = []
            for text in (entry.name, entry.type or b""):
                strings += b"" if text + b"\0" in strings else text + b"\0"
                pointers.append(_TABLE_AT + size + strings.index(text + b"\0"))
            for word in (*pointers, entry.address, entry.info):
                table += word.to_bytes(8, "little")[:width]
        head = b"\0" + bytes([flags]) + uleb(size) + uleb(_TABLE_AT)
        yield head.ljust(_TABLE_AT, b"\0") + table + strings


@target(_tsa_seeds, replays=60)
def tsa(memory):
    """The input is a board's memory. It starts with the byte order and the first table's place."""

    def answer(command):
        if isinstance(command, c.GetTsaInfo):
            return long_reply(b"\x13\0\0" if command.table else memory[1:_TABLE_AT])
        rest = memory[command.address :]
        if isinstance(command, c.GetStringLength):
            return long_reply(uleb(len(rest.partition(b"\0")[0])))
        return Reply(0, rest[: command.size]) if command.size <= len(rest) else Reply(0x89)

    try:
        entries = _walk(answer, big_endian=memory.startswith(b"\1"))
    except BridgeError:
        return
    fields = Reader(memory[2:_TABLE_AT])
    assert all(len(entries) == fields.uleb() // (4 * entry.word_size) for entry in entries[:1])
    tables = interpret(entries)
    _check_symbols(tables.symbols, tables.types)


@target(lambda: map(Path.read_bytes, sorted(_FIRMWARE.rglob("*.elf"))), replays=10)
def elf(data):
    """A file is refused, or gives sound symbols that can be passed to the daemon."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        try:
            image = parser.parse(Path(file.name))
        except BadElf:
            return
        except Exception as error:
            # The parser's process reports any error as damage, since pyelftools raises all kinds.
            if isinstance(error, MemoryError):
                raise
            return
    image = pickle.loads(pickle.dumps(image))
    _check_symbols(image.symbols, image.types)


@cache
def _drive():
    image = parser.parse(_FIRMWARE / "dwarf5-little.elf")
    return SymbolTable(image.symbols, image.types)


def _path_seeds():
    def inside(path, data_type):
        yield path.encode()
        for name, member in getattr(data_type, "members", {}).items():
            yield from inside(f"{path}.{name}", member.type)
        if data_type.kind == "array":
            yield from inside(f"{path}[{data_type.count - 1}]", data_type.element)
        if data_type.kind == "pointer":
            yield f"{path}->next".encode()

    yield from (b"0x2000", b" 8192 ")
    for symbol in _drive().listed:
        yield from inside(symbol.name, symbol.type)


@target(_path_seeds)
def paths(data):
    """Steps are exactly the path's text, and none leads out of the variable that it starts in."""
    path, table = data.decode(errors="surrogateescape"), _drive()
    with suppress(BadValue):
        if (address := symbol_paths.as_address(path)) is not None:
            assert address == int(path, 16 if "x" in path.lower() else 10)
    with suppress(BadPath):
        for root, rest in symbol_paths.splits(path):
            assert root + rest in (path, symbol_paths.without_stars(path))
            if symbol := next((each for each in table.listed if each.name == root), None):
                steps = symbol_paths.parse_steps(rest)
                assert "".join(step.text for step in steps) == rest
                variable = Variable.of(symbol, "little")
                for step in steps:
                    if variable.type.kind == "pointer":
                        break
                    outer, variable = variable, symbol_paths.take(variable, step)
                    assert outer.span.covers(variable.span)
