"""Walking a path, through the pointers and references on the way."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from fmbridge.data.errors import BadPath
from fmbridge.data.symbols.overlaps import meaning_at
from fmbridge.data.symbols.table import SymbolTable
from fmbridge.data.types.composites import Unknown
from fmbridge.data.types.irregular import Derived, unwrapped
from fmbridge.data.types.scalars import DataType, Pointer, Reference
from fmbridge.data.variables import paths
from fmbridge.data.variables.variable import Variable
from fmbridge.protocol.board_info import ByteOrder
from fmbridge.protocol.commands import ReadMemory
from fmbridge.protocol.spans import Span
from fmbridge.sharing.firmware import Firmware
from fmbridge.sharing.proofs import Basis, Fact

#: After the facts of tables and files, which show that the pointer is still at its address.
STAGE = 20


def as_fact(firmware: Firmware, address: int, stored: bytes) -> Fact:
    """After a reset, a pointer may point elsewhere. That spoils the path, but not the firmware."""
    return Fact(
        Basis(firmware, lambda _: None), "", ReadMemory(address, len(stored)), stored, STAGE
    )


async def walk(
    variable: Variable, steps: str, table: SymbolTable, read: Callable[[int, int], Awaitable[bytes]]
) -> Variable:
    """Each pointer is read from the board. Nothing tells how many elements it points at."""
    native = variable.order

    async def follow(pointer: Variable, index: int) -> Variable:
        target = _target(pointer, table)
        stored = await read(*pointer.span) if pointer.type.size else b""
        if not (address := int(str(pointer.decode(stored)))):
            raise BadPath(f"{pointer.name} is a null pointer.")
        address += index * target.size
        if not 0 <= address <= (1 << 8 * _declared(pointer).size) - target.size:
            raise BadPath(f"{pointer.name}[{index}] lies outside the board's addresses.")
        return _pointee(pointer, address, target, table, native)

    async def usable(found: Variable) -> Variable:
        if isinstance(_declared(found), Reference):
            found = await follow(found, 0)
        if isinstance(found.type, Unknown):
            found.check_size()
        return found

    for step in paths.parse_steps(steps):
        variable = await usable(variable)
        if isinstance(_declared(variable), Pointer):
            if isinstance(step.key, int):
                variable = replace(await follow(variable, step.key), name=variable.name + step.text)
                continue
            if step.arrow:
                variable = await follow(variable, 0)
        variable = paths.take(variable, step)
    return await usable(variable)


def _declared(variable: Variable) -> DataType:
    return variable.type.declared if isinstance(variable.type, Derived) else variable.type


def _target(variable: Variable, table: SymbolTable) -> DataType:
    pointer = _declared(variable)
    target = table.types.get(pointer.target or "") if isinstance(pointer, Pointer) else None
    if target is None:
        raise BadPath(f"{variable.name} points at a type that the symbols do not describe.")
    if target.refusal:
        raise BadPath(f"What {variable.name} points at cannot be used: {target.refusal}")
    return target


def _pointee(
    pointer: Variable, address: int, target: DataType, table: SymbolTable, order: ByteOrder
) -> Variable:
    """Where it is part of a symbol, it is a fraction or read-only if that part is."""
    span = Span(address, target.size)
    around = sorted(table.by_address.covering(span), key=lambda symbol: symbol.type.size)
    protected = table.protected_at(address)
    for symbol in around:
        target = meaning_at(symbol, address, target)
    target, order = unwrapped(target, order)
    return replace(
        pointer,
        address=address,
        type=target,
        order=order,
        read_only=bool(around and around[0].read_only) or paths.is_protected(span, protected),
        fixed=False,
        end=span.end,
        protected=protected,
    )
