"""The only code that changes an instrument, and every check that comes before a change."""

import math
from collections.abc import Sequence

from fmbridge.errors import BridgeError, Forbidden, OutcomeUnknown
from fmbridge.protocol.commands import WriteMemory
from fmbridge.protocol.mca.blocks import Block, Field
from fmbridge.protocol.mca.exchange import Memory
from fmbridge.protocol.mca.limits import Limit
from fmbridge.protocol.mca.patching import check_finite, patched
from fmbridge.protocol.spans import Regions, Span
from fmbridge.targets.mca.line import Line


class OutsideLimits(Forbidden):
    kind = "outside_limits"


class FlashForbidden(Forbidden):
    kind = "flash_forbidden"


class CalibrationLocked(Forbidden):
    kind = "calibration_locked"


class Writer:
    """Limits are checked on the whole block as it goes out, whatever made it.

    That includes what a write leaves untouched: with no checksum, the bytes that were read for it
    may not be the instrument's.
    """

    def __init__(self, line: Line, limits: Sequence[Limit], allow_flash: bool) -> None:
        self._line = line
        self._limits = limits
        self._allow_flash = allow_flash

    async def replace(self, block: Block, content: bytes, memory: Memory) -> None:
        self._check_flash(block, memory)
        check_finite(block, content, block.span)
        self._check_limits(block, content, Regions([block.span]))
        if block.is_calibration and _lacks_voltages(block, content):
            current = await self._line.read(block, memory) if any(content) else b""
            if not any(current):
                raise _zeros_refused(block)
        await self._line.write(block, content, memory)

    async def modify(self, block: Block, writes: Sequence[WriteMemory], memory: Memory) -> bytes:
        """Return the block as written."""
        self._check_flash(block, memory)
        given = Regions(Span(w.address, len(w.data)) for w in writes if w.mask is None)
        # What is wrong whatever the block holds is refused before any byte goes out.
        trial = patched(block, bytes(block.span.size), writes)
        self._check_limits(block, trial, given, given_only=True)
        current = await self._line.read(block, memory)
        if block.is_calibration and not any(current):
            raise CalibrationLocked(
                f"{block.name} is locked and reads as zeros, so changing a part would wipe the "
                "rest. Only a complete table can be written, with McaWrite."
            )
        content = patched(block, current, writes)
        if block.is_calibration and not any(content):
            raise _zeros_refused(block)
        self._check_limits(block, content, given)
        await self._line.write(block, content, memory)
        return content

    async def reset(self, block: Block) -> None:
        """Factory values cannot be seen beforehand. Any outside the limits are undone at once."""
        self._check_flash(block, Memory.FACTORY_RESET)
        if not self._limits_on(block):
            await self._line.reset(block)
            return
        if block.is_calibration:
            raise OutsideLimits(
                f"The factory's {block.name} may be locked, and its limits could then not be "
                "checked. Take them out of the settings to reset it."
            )
        before = await self._line.read(block)
        self._check_limits(block, before, Regions(()))
        await self._line.reset(block)
        try:
            undone = await self._undo_breaches(block, before)
        except BridgeError as error:
            message = f"{block.name} was reset, and may now be outside its limits. {error}"
            raise OutcomeUnknown(message) from error
        if undone:
            raise OutsideLimits(
                f"{block.name} was reset, except for {', '.join(undone)}: the factory value is "
                "outside the limits, and the value from before was put back."
            )

    async def _undo_breaches(self, block: Block, before: bytes) -> list[str]:
        factory = await self._line.read(block)
        breaches = [
            (limit, i) for limit in self._limits_on(block) for i, _ in limit.breaches(factory)
        ]
        if breaches:
            content, size = bytearray(patched(block, factory, ())), block.element.size
            for _, index in breaches:
                element = slice(index * size, (index + 1) * size)
                content[element] = before[element]
            self._check_limits(block, bytes(content), Regions(()))
            for memory in (Memory.RAM, Memory.FLASH):
                await self._line.write(block, bytes(content), memory)
        return sorted({limit.name for limit, _ in breaches})

    def _limits_on(self, block: Block) -> list[Limit]:
        return [limit for limit in self._limits if limit.block.name == block.name]

    def _check_flash(self, block: Block, memory: Memory) -> None:
        if not self._allow_flash and (memory is not Memory.RAM or block.is_calibration):
            raise FlashForbidden(
                f"This would change {block.name} in the instrument's flash. That needs "
                "`allow_flash = true` in the board's `mca` settings."
            )

    def _check_limits(
        self, block: Block, content: bytes, given: Regions, *, given_only: bool = False
    ) -> None:
        for limit in self._limits_on(block):
            for index, value in limit.breaches(content):
                name = limit.name + (f"[{index - limit.field.index}]" * (limit.field.length > 1))
                places = (
                    [Field("", index), limit.field] if limit.field.width else [Field("", index)]
                )
                if any(given.covers(block.place(place)) for place in places):
                    raise OutsideLimits(f"{value:.8g} for {name} is outside {limit}.")
                if not given_only:
                    raise OutsideLimits(
                        f"This would leave {name} at {value:.8g}, outside {limit}. Give it a value "
                        "within them; McaModify sets several fields at once."
                    )


def _zeros_refused(block: Block) -> CalibrationLocked:
    return CalibrationLocked(
        f"This would put zeros in place of the voltages in {block.name}, which is how a locked "
        "table reads. Write a complete table."
    )


def _lacks_voltages(block: Block, content: bytes) -> bool:
    """Say whether a calibration table has zeros among the voltages that it says it uses."""
    if (field := block.field("lut_ov")) is None:
        return not any(content)
    table = block.element.unpack(content)
    used = min(math.ceil(table[0]), field.length) if table[0] > 0 else field.length
    return not all(table[field.index : field.index + used])
