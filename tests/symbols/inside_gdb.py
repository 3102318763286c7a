"""Runs inside gdb: writes each static variable that gdb finds, with its leaves, to $LEAVES."""

import contextlib
import json
import os
import re
from pathlib import Path

import gdb

#: Of a longer array, the first few elements and the last are compared.
ELEMENTS = 3
RECORDS = (gdb.TYPE_CODE_STRUCT, gdb.TYPE_CODE_UNION)
WHOLE = (gdb.TYPE_CODE_INT, gdb.TYPE_CODE_CHAR, gdb.TYPE_CODE_BOOL, gdb.TYPE_CODE_ENUM)
REFERENCES = (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF)
PLACED = (gdb.SYMBOL_LOC_STATIC, gdb.SYMBOL_LOC_COMPUTED, gdb.SYMBOL_LOC_UNRESOLVED)


def blocks():
    """Yield the blocks of all files and functions. gdb has no call that lists them."""
    listing = gdb.execute("info variables -n", to_string=True)
    for name in set(re.findall(r"[A-Za-z_][\w:]*(?=[\[;)])", listing)):
        found = gdb.lookup_global_symbol(name), *gdb.lookup_static_symbols(name)
        yield "", [symbol for symbol in found if symbol is not None]
    seen = set()
    lines = gdb.execute("maint info line-table", to_string=True)
    for address in set(re.findall(r"^\d+ +\d+ +(0x\w+)", lines, re.MULTILINE)):
        block = None
        with contextlib.suppress(RuntimeError):
            block = gdb.block_for_pc(int(address, 16))
        while block is not None and (key := (block.start, block.end, depth(block))) not in seen:
            seen.add(key)
            yield function_of(block), block
            block = block.superblock


def depth(block):
    return 0 if block is None else 1 + depth(block.superblock)


def function_of(block):
    while block is not None and block.function is None:
        block = block.superblock
    return "" if block is None else block.function.name.partition("(")[0].rpartition("::")[2]


def leaves(value, path, may_follow):
    """Yield each path with its number, or with None if gdb has none."""
    kind = value.type.strip_typedefs()
    if kind.code in RECORDS:
        yield from members(value, path, may_follow, "")
    elif kind.code == gdb.TYPE_CODE_ARRAY:
        last = kind.range()[1] if kind.sizeof else -1
        for index in sorted({*range(min(ELEMENTS, last + 1)), last} - {-1}):
            yield from leaves(value[index], [*path, index], may_follow)
    elif kind.code in REFERENCES:
        if may_follow:
            yield from leaves(value.referenced_value(), path, False)
    elif value.is_optimized_out:
        yield path, None
    elif kind.code == gdb.TYPE_CODE_FLT:
        yield path, float(value)
    elif kind.code in WHOLE and kind.sizeof <= 8:
        if kind.code == gdb.TYPE_CODE_ENUM:  # gdb makes it unsigned if no constant is negative
            with contextlib.suppress(RuntimeError):
                value = value.cast(kind.target())
        yield path, int(value)
    elif kind.code == gdb.TYPE_CODE_PTR:
        yield path, (address := int(value) % (1 << 8 * kind.sizeof))
        target = kind.target().strip_typedefs()
        has_value = target.code not in (gdb.TYPE_CODE_VOID, gdb.TYPE_CODE_FUNC)
        if may_follow and has_value and 0 < address < (1 << 8 * kind.sizeof) - 2 * target.sizeof:
            with contextlib.suppress(gdb.error):
                yield from leaves((value + 1).dereference(), [*path, 1], False)


def members(value, path, may_follow, base):
    for field in value.type.strip_typedefs().fields():
        if getattr(field, "bitpos", None) is None or field.artificial:
            continue  # static, or in a virtual base class, or the virtual table
        if field.is_base_class:
            yield from members(value[field], path, may_follow, field.name.rpartition("::")[2])
        elif field.name:
            yield from leaves(value[field], [*path, [base, field.name]], may_follow)
        elif field.type.strip_typedefs().code in RECORDS:
            yield from members(value[field], path, may_follow, base)


def variables():
    seen = set()
    for function, block in blocks():
        for symbol in block:
            if not symbol.is_variable or symbol.addr_class not in PLACED:
                continue
            with contextlib.suppress(gdb.error):
                if symbol.needs_frame:
                    continue
                value = symbol.value()
                is_placed = value.type.code not in REFERENCES and value.address is not None
                address = int(value.address) if is_placed else None
                file = symbol.symtab.filename.replace("\\", "/").rpartition("/")[2]
                key = symbol.name, (function or file) if address is None else address
                if key not in seen and not (function and address is None and is_automatic(symbol)):
                    seen.add(key)
                    yield symbol.name, function or file, address, list(leaves(value, [], True))


def is_automatic(symbol):
    """The optimiser may give one a constant value, which needs no frame either."""
    mangled = f"E{len(symbol.name)}{symbol.name}"
    return not any(symbol.name in name.split(".") or mangled in name for name in LINKED)


LINKED = set(re.findall(r"\] [bdBD] 0x\w+ (\S+)", gdb.execute("maint print msymbols", False, True)))
Path(os.environ["LEAVES"]).write_text(json.dumps(list(variables())))
