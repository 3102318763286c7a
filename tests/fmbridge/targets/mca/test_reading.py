import asyncio
import struct

import pytest

from fmbridge.protocol.mca.families import FAMILIES
from fmbridge.protocol.spans import Span
from fmbridge.simulator.faults import Faults
from fmbridge.simulator.mca.instrument import SimulatedMca
from fmbridge.targets.mca import snapshots
from tests.support.frames import scope_payload

HISTOGRAM = 0x00140000


def blocks_read(doors):
    return [transfer.block for transfer in doors.mca.log]


@pytest.mark.parametrize("family", FAMILIES)
async def test_every_block_of_every_family_reads(bench, family):
    doors = await bench(SimulatedMca(family, frozen=True, serial=0x1234))
    doors.mca.acquire(1)
    info = await doors.client.call("McaGetInfo")
    assert (info["family"], info["serial"]) == (family, "3412" + "0" * 28)
    for block in info["blocks"]:
        read = await doors.client.call("McaRead", block["name"])
        assert (len(read["registers"]), list(read["fields"])) == (block["count"], block["fields"])
    spectrum = await doors.client.call("ReadVariable", "spectrum")
    assert len(spectrum) in (1024, 2048, 4096)
    assert 1800 < sum(spectrum) < 2200


@pytest.mark.parametrize(
    "line",
    [{"ping": 0, "answer": 0xA5}, {"faults": Faults(echo=True)}, {"baud": 115200}],
    ids=["bytes", "echo", "paced"],
)
async def test_a_read_sends_the_command_and_an_answer_for_each_chunk(bench, line):
    doors = await bench(line=line)
    doors.mca.acquire(5)
    read = await doors.client.call("McaRead", "arm_histogram")
    assert struct.pack("<1040I", *read["registers"]) == doors.mca.ram["arm_histogram"]
    sent = b"".join(data for _, data in doors.simulator.heard)
    assert sent == bytes.fromhex("ff 44 00 40 10") + bytes(60) + b"\xff" * 17


async def test_fields_are_chosen_by_name_or_index(bench):
    doors = await bench()
    doors.mca.set("arm_ctrl.run_mode", 3 + 32)
    doors.mca.set("arm_ctrl.peltier", float("nan"))
    names = ["7", "acq_type", "read_clear", "peltier"]
    assert await doors.client.call("McaRead", "arm_ctrl", names) == {
        "fields": {"7": 33.0, "acq_type": 1, "read_clear": 1, "peltier": "NaN"}
    }
    error = await doors.client.error("McaRead", "arm_ctrl", ["cal_of"])
    assert error["kind"] == "unknown_symbol"
    assert "cal_ov" in error["message"]
    assert (await doors.client.error("McaRead", "fpga_ctrl"))["kind"] == "unknown_symbol"
    assert blocks_read(doors) == ["arm_ctrl"]


async def test_another_kind_of_board_has_no_blocks(share):
    client = await (await share()).rpc()
    assert (await client.error("McaRead", "arm_ctrl"))["kind"] == "unsupported"


async def test_symbols_cost_no_transfer(bench):
    doors = await bench()
    symbols = {each["name"]: each for each in await doors.client.call("ListSymbols")}
    for name, expected in {
        "arm_ctrl_cal_ov": (0x0012001C, 4, "float", True),
        "arm_ctrl_acq_type": (0x00128004, 4, "uint32", True),
        "arm_histogram_histogram": (0x00140040, 4096, "uint32[1024]", False),
        "arm_diff": (0x00160000, 4160, "int32[1040]", False),
    }.items():
        assert tuple(symbols[name][k] for k in ("address", "size", "type", "writable")) == expected
    assert not doors.mca.log


async def test_what_an_mca_lacks_is_refused_without_a_transfer(bench):
    doors = await bench()
    client = await doors.frames()
    for address in (0, 0x00120100, 0x001200FE, 0x00128038, 0x00180000, 0x00200000):
        assert await client.read(address, 4) == (0x89, b"")
    for address in (0x00010000, 0x00110000, 0x00118000, 0x001200FE):
        assert await client.write(address, bytes(4)) == 0x89
    for code, payload in ((0x22, b"\0\4"), (0x30, b"\1"), (0x2C, b"\1"), (0x28, b"\1\0")):
        assert await client.status(code, payload) == 0x81
    assert not doors.mca.log


async def test_a_histogram_read_in_frames_is_one_transfer_for_each_client(bench):
    doors = await bench()
    clients, expected, got = [await doors.frames(), await doors.frames("udp")], [], [b"", b""]
    for offset in range(0, 4160, 208):
        for number, client in enumerate(clients):
            doors.mca.acquire(0.1)
            if not offset:
                expected.append(bytes(doors.mca.ram["arm_histogram"]))
            got[number] += (await client.read(HISTOGRAM + offset, 208))[1]
        if offset == 416:
            await clients[0].read(0x00110000, 4)
    assert got == expected
    assert blocks_read(doors) == ["arm_histogram", "arm_histogram", "arm_status"]


async def test_a_snapshot_serves_only_who_reads_on_and_ends_with_a_write(bench):
    doors = await bench()
    one, other = await doors.frames(), await doors.frames()

    async def fetches(client, offset):
        before = blocks_read(doors).count("arm_histogram")
        assert (await client.read(HISTOGRAM + offset, 100))[0] == 0
        return blocks_read(doors).count("arm_histogram") > before

    assert await fetches(one, 0)
    assert await fetches(one, 0)
    assert await fetches(other, 100)
    assert not await fetches(one, 100)
    assert await fetches(one, 300)
    assert await other.write(0x00130000, bytes(4)) == 0x89
    assert not await fetches(one, 400)
    assert await other.write(0x00120000, bytes(4)) == 0
    assert await fetches(one, 500)


@pytest.mark.parametrize(
    ("size", "pauses", "served"),
    [
        (4, [(1.5, 0), (1.5, 0)], [True, False]),
        (4, [(0, 3)], [False]),
        (200, [(1.5, 0), (1.5, 9), (2.1, 0)], [True, True, False]),
        (200, [(0, 31)], [False]),
    ],
)
def test_a_snapshot_expires(monkeypatch, size, pauses, served):
    now = idle = 0
    monkeypatch.setattr(snapshots, "monotonic", lambda: now)
    kept, block = snapshots.Snapshots(lambda: idle), SimulatedMca().blocks["arm_histogram"]
    span = Span(HISTOGRAM, size)
    for (idle_for, busy_for), expected in zip(pauses, served, strict=True):
        kept.keep(1, block, span, snapshots.Snapshot(b"", 0))
        now, idle, span = now + idle_for + busy_for, idle + idle_for, Span(span.end, size)
        assert (kept.resume(1, block, span) is not None) == expected


async def test_a_histogram_that_empties_when_read_loses_no_count(bench):
    doors = await bench()
    doors.mca.set("arm_ctrl.read_clear", 1)
    doors.mca.acquire(1)
    events = doors.mca.get("arm_histogram.events")
    clients = [await doors.rpc() for _ in range(3)]
    spectra = await asyncio.gather(*(each.call("ReadVariable", "spectrum") for each in clients))
    assert sorted(map(sum, spectra)) == [0, 0, events]


async def test_a_sample_fetches_each_block_once(bench):
    doors = await bench()
    doors.mca.acquire(1)
    names = ["spectrum", "arm_ctrl_cal_ov", "arm_histogram_events", "arm_histogram_run"]
    await doors.client.call("Subscribe", [*names, "arm_ctrl_baud"], 60_000)
    _, samples = await doors.client.notification("OnSamples")
    spectrum, *values = samples[0]["values"]
    assert values == [33.0, sum(spectrum), 1, 115200]
    assert sorted(blocks_read(doors)) == ["arm_ctrl", "arm_histogram"]


async def test_a_scope_fetches_each_block_once(bench):
    doors = await bench()
    client = await doors.frames()
    slots = [(0x0012007C, 4), (0x00128000, 4), (0x0012001C, 4)]
    assert await client.status(0x26, scope_payload(slots)) == 0
    assert await client.request(0x27, b"\0") == (0, struct.pack("<fIf", 115200, 1, 33))
    assert blocks_read(doors) == ["arm_ctrl"]


async def test_a_block_takes_the_size_that_the_settings_give(bench):
    elements = {"arm_histogram": 2064}
    doors = await bench(SimulatedMca(frozen=True, elements=elements), elements=elements)
    assert len(await doors.client.call("ReadVariable", "spectrum")) == 2048
