"""Telling a calibration table from the zeros that a locked one reads as."""

from fmbridge.protocol.mca.blocks import Block


def is_blank(block: Block, content: bytes) -> bool:
    """Whether a locked table shows its own lock bit is not known, so that does not count."""
    mode = block.field("lut_mode")
    return not any(block.element.unpack(content)[: block.count if mode is None else mode.index])


def lacks_voltages(block: Block, content: bytes) -> bool:
    """Say whether a table has zeros among the voltages that it says it uses."""
    if (field := block.field("lut_ov")) is None:
        return is_blank(block, content)
    table = block.element.unpack(content)
    used = int(table[0]) if 1 <= table[0] < field.length else field.length
    return not all(table[field.index : field.index + used])
