"""Reading and writing by name, for one client."""

import asyncio
from collections.abc import Sequence

from fmbridge.data.symbols.catalog import Catalog, Symbols
from fmbridge.data.types.scalars import Value
from fmbridge.data.variables.frames import LONG_JOB
from fmbridge.data.variables.namespaces import Namespace, Reference, SharedNames
from fmbridge.data.variables.resolver import Resolver
from fmbridge.data.variables.variable import Variable
from fmbridge.data.variables.writing import Write
from fmbridge.errors import BadArgument, BridgeError, LimitExceeded, Offline
from fmbridge.protocol.codes import Level
from fmbridge.sharing.session import Session

#: For all the variables of one call together. It bounds the time spent decoding.
MAX_NUMBERS_AT_ONCE = 1 << 17
_MOST_CACHED = 4096
#: A short write of no more frames than this lets no other client's request in between.
_MOST_FRAMES_HELD = 16
_YIELD_EVERY = 16


class Variables:
    """Resolved names are cached until symbols or definitions change. Values never are."""

    def __init__(self, catalog: Catalog, shared: SharedNames, session: Session) -> None:
        self.session = session
        self.catalog = catalog
        self.names = Namespace(shared, session)
        self._shared = shared
        self._resolver = Resolver(catalog, session, self.names)
        self._stamp: object = None
        self._cache: dict[str | Reference, Variable] = {}

    async def symbols(self) -> Symbols:
        return await self.catalog.symbols(self.session, self.names.elf)

    async def resolve(self, name: str | Reference) -> Variable:
        """Return a variable of any size. Use it before awaiting anything but this session."""
        return self._cached().get(name) or await self._look_up(name)

    async def place(self, addr: int | str) -> Variable:
        """Resolve an address or a symbol path. Defined variables play no part."""
        place = await self._resolver.place(addr, self.names.pin_path(addr))
        place.check_plain()
        return place

    async def read(self, name: str) -> Value:
        return await self.fetch(self._cached().get(name) or await self._look_up(name))

    async def fetch(self, variable: Variable) -> Value:
        variable.check_size()
        address, size = variable.span
        return variable.decode(await self.session.read(address, size) if size else b"")

    async def store(self, variable: Variable, value: object) -> None:
        """Check all of the value and all of its addresses, and only then write."""
        variable.check_size()
        write = Write(self.session, variable.encode(value), [variable], variable.boundary)
        is_short = len(write.frames) <= _MOST_FRAMES_HELD and write.size <= LONG_JOB
        if is_short or variable.boundary is not None:
            await write.as_job()
        else:
            await write.run(self.session)

    async def resolve_all(self, names: Sequence[str | Reference]) -> list[Variable | BridgeError]:
        """A bad name spoils no other. What is wrong with the board or the client is raised."""
        cache, epoch = self._cached(), self.session.epoch
        found: list[Variable | BridgeError] = []
        lookups = 0
        for name in names:
            try:
                if (variable := cache.get(name)) is None:
                    if not (lookups := (lookups + 1) % _YIELD_EVERY):
                        await asyncio.sleep(0)  # a suggestion for an unknown name takes a while
                    variable = await self._look_up(name)
                variable.check_size()
                found.append(variable)
            except BridgeError as error:
                if not isinstance(error, BadArgument):
                    self.session.require(Level.READ)
                found.append(error)
        if epoch != self.session.epoch:
            raise Offline("The board was reconnected while names were looked up. Try again.")
        return found

    async def require_all(self, names: Sequence[str | Reference]) -> list[Variable]:
        variables = []
        for found in await self.resolve_all(names):
            if isinstance(found, BridgeError):
                raise found
            variables.append(found)
        return variables

    async def read_all(self, names: Sequence[str | Reference]) -> list[Value | BridgeError]:
        """Read in as few transfers as the planner can."""
        found = await self.resolve_all(names)
        wanted = [each for each in found if isinstance(each, Variable) and each.type.size]
        check_total(wanted)
        results = iter(await self.session.read_many([variable.span for variable in wanted]))
        values: list[Value | BridgeError] = []
        for each in found:
            if isinstance(each, BridgeError):
                values.append(each)
            else:
                data = next(results) if each.type.size else b""
                values.append(data if isinstance(data, BridgeError) else each.decode(data))
        return values

    def _cached(self) -> dict[str | Reference, Variable]:
        session = self.session
        stamp = session.epoch, session.level, self.catalog.version, self._shared.version
        if stamp != self._stamp or len(self._cache) > _MOST_CACHED:
            self._stamp, self._cache = stamp, {}
        return self._cache

    async def _look_up(self, name: str | Reference) -> Variable:
        cache = self._cached()  # if anything changes meanwhile, this one is dropped
        reference = self.names.pin(name) if isinstance(name, str) else name
        variable = await self._resolver.resolve(reference)
        if variable.fixed and not variable.mismatch:
            cache[name] = variable
        return variable


def check_total(variables: Sequence[Variable]) -> None:
    if sum([variable.type.numbers for variable in variables]) > MAX_NUMBERS_AT_ONCE:
        raise LimitExceeded(f"One call reads at most {MAX_NUMBERS_AT_ONCE} numbers. Split it.")
