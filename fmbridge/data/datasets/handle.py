"""A dataset in one client's hands."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, TypeVar

from fmbridge.data.datasets.dataset import Dataset, Layout
from fmbridge.data.datasets.jobs import Jobs
from fmbridge.data.datasets.reading import field_ranges
from fmbridge.data.variables.variable import Variable
from fmbridge.data.variables.variables import Variables
from fmbridge.data.variables.writing import Write
from fmbridge.protocol.codes import Level

_T = TypeVar("_T")


class Handle:
    """`variables` holds the client's session on the dataset's board, which all goes through."""

    def __init__(self, dataset: Dataset, jobs: Jobs, variables: Variables) -> None:
        self.dataset = dataset
        self.jobs = jobs
        self.variables = variables
        self.session = variables.session

    async def locate(self, names: Sequence[str] | None = None) -> Layout:
        return await self.dataset.locate(self.variables, names)

    async def describe(self) -> dict[str, Any]:
        layout = await self.locate()
        described = layout.describe(self.session.require(Level.READ).byte_order)
        names = [field.name for field in layout.fields.values()]
        meanings = await self.variables.resolve_all(names, to_describe=True)
        for field, name, meaning in zip(described["fields"], names, meanings, strict=True):
            is_hidden = isinstance(meaning, Variable) and meaning.boundary is None
            field["variable"] = None if is_hidden else name
        return described

    async def read(self, names: Sequence[str] | None) -> dict[str, Any]:
        async def read(layout: Layout) -> dict[str, Any]:
            reading = await self.jobs.read(self.session, layout, field_ranges(layout))
            return reading.report(layout.fields)

        return await self._at(names, read)

    async def read_raw(self, offset: int, size: int | None) -> dict[str, Any]:
        async def read(layout: Layout) -> dict[str, Any]:
            span = layout.raw_range(offset, size)
            reading = await self.jobs.read(self.session, layout, [span])
            return {"job": reading.job, "time": reading.time, "bytes": list(reading.bytes_at(span))}

        return await self._at(None, read)

    async def write(self, values: Mapping[str, object]) -> tuple[int, Write]:
        return await self._change(
            list(values), lambda at: self.jobs.write(self.session, at, values)
        )

    async def write_raw(self, offset: int, data: bytes) -> tuple[int, Write]:
        return await self._change(
            None, lambda at: self.jobs.write_raw(self.session, at, offset, data)
        )

    async def write_encoded(self, name: str, value: object) -> dict[str, Any]:
        return await self._change(
            [name], lambda at: self.jobs.write_encoded(self.session, at, name, value)
        )

    async def _change(
        self, names: Sequence[str] | None, write: Callable[[Layout], Awaitable[_T]]
    ) -> _T:
        await self.variables.catalog.notice_files()
        return await self._at(names, write)

    async def _at(self, names: Sequence[str] | None, use: Callable[[Layout], Awaitable[_T]]) -> _T:
        async def attempt() -> _T:
            return await use(await self.locate(names))

        return await self.variables.afresh(attempt)
