"""New firmware that reports the same name and date: no name may reach another variable."""

import asyncio

import pytest

from fmbridge.simulator import datatypes as c
from fmbridge.simulator.legacy.board import LegacyBoard
from fmbridge.simulator.transports.quirks import Quirks
from tests.support.bridge import until
from tests.support.reflash import (
    GETSTRLEN,
    GETTSAINFO,
    READMEM,
    READMEM_BA,
    SILENCE_S,
    VALUES,
    WRITEMEM,
    build,
    flash,
    plain_board,
    state,
    symbol_transfers,
)
from tests.support.stalls import stalled

REBUILDS = {
    "a word higher": {"padding": 4},
    "only the names' texts differ": {"names": ("speed", "brake", "limit")},
    "a name has grown": {"names": ("speed", "limits", "limit")},
}
WRITES = {
    "WriteVariable": ("limit", 99),
    "WriteUIntVariable": ("limit", 4, 99),
    "WriteUIntArray": ("limit", 4, [99]),
    "WriteMemory": ("limit", [99, 0, 0, 0]),
    "WriteMultipleVariables": ([{"name": "limit", "value": 99}],),
}


@pytest.fixture(autouse=True)
def no_heartbeats(monkeypatch):
    monkeypatch.setattr("fmbridge.sharing.supervisor.HEARTBEAT_PERIOD", 1000)


async def reader_of(share, board, **settings):
    doors = await share(board, **{"timeout": 1} | settings)
    client = await doors.rpc()
    assert await client.call("ReadVariable", "limit") == 22
    return doors, client


@pytest.mark.parametrize("safety", [False, True])
@pytest.mark.parametrize("rebuild", REBUILDS)
async def test_a_write_after_a_reflash_on_an_idle_line(share, caplog, rebuild, safety):
    _, client = await reader_of(share, board := plain_board(safety=safety))
    await flash(board, build(**REBUILDS[rebuild]))
    before = state(board)
    await client.call("WriteVariable", "limit", 99)
    assert state(board) == before | {"limit": 99}
    assert "new firmware: its symbols have changed" in caplog.text


@pytest.mark.parametrize("method", WRITES)
async def test_every_write_by_name_proves_it_in_its_own_turn(share, method, monkeypatch):
    async def trusting(*_):
        pass

    _, client = await reader_of(share, board := plain_board())
    monkeypatch.setattr("fmbridge.sharing.proofs.Prover.for_read", trusting)
    await flash(board, build(padding=4))
    before = state(board)
    await client.call(method, *WRITES[method])
    assert state(board) == before | {"limit": 99}


@pytest.mark.parametrize("bus_width", [1, 2])
async def test_a_legacy_board_s_names_are_proven_too(share, bus_width):
    processor = {"bus_width": bus_width, "address_bits": 32 // bus_width}
    board = LegacyBoard(build(**processor), frozen=True)
    doors, client = await reader_of(share, board)
    await flash(board, build(**processor))
    await client.call("WriteVariable", "limit", 98)
    assert doors.board.firmware.generation == 1
    await flash(board, build(("speed", "brake", "limit"), **processor))
    await client.call("WriteVariable", "limit", 99)
    assert (board.get("limit"), board.get("brake")) == (99, 33)


@pytest.mark.parametrize(("name", "value"), [("band.low", 7), ("band", {"low": 7})])
async def test_members_that_have_changed_places(share, name, value):
    _, client = await reader_of(share, board := plain_board())
    await client.call("ReadVariable", name)
    await flash(board, build(members=("high", "low")))
    await client.call("WriteVariable", name, value)
    assert board.get("band") == {"low": 7, "high": 2}


async def test_a_reflash_between_the_proof_and_the_write(share):
    _, client = await reader_of(share, board := plain_board())
    await asyncio.sleep(SILENCE_S)

    def is_the_last_check(request):
        return request.code in (READMEM, READMEM_BA) and b"limit" in request.reply.data

    with stalled(board, is_the_last_check, lambda: board.reflash(build(padding=4))) as reached:
        writing = asyncio.create_task(client.call("WriteVariable", "limit", 99))
        await reached.wait()
        await asyncio.sleep(SILENCE_S)
    await writing
    assert (board.get("speed"), board.get("limit")) == (11, 99)


async def test_a_reflash_while_the_line_is_put_in_step_before_the_write(share):
    doors, client = await reader_of(share, board := plain_board())
    await client.call("WriteVariable", "limit", 1)
    with stalled(
        board, lambda r: r.code == 0x20, lambda: board.reflash(build(padding=4))
    ) as reached:
        doors.board.target._link.unexpected += 1  # as a stray byte would
        writing = asyncio.create_task(client.call("WriteVariable", "limit", 99))
        await reached.wait()
        await asyncio.sleep(SILENCE_S)
    await writing
    assert (board.get("speed"), board.get("limit")) == (11, 99)


@pytest.mark.parametrize("call", ["ReadVariable", "ReadMultipleVariables", "GetOscilloscopeData"])
async def test_a_read_that_is_retried_on_the_new_firmware(share, call):
    _, client = await reader_of(share, board := plain_board(without={"scope"}))
    await client.call("SetupOscilloscope", 0, ["limit"])
    argument = {"ReadVariable": "limit", "ReadMultipleVariables": ["limit"]}.get(call, 0)
    right = await client.call(call, argument)
    flashing = asyncio.create_task(flash(board, build(padding=4)))
    assert await client.call(call, argument) == right
    await flashing


@pytest.mark.parametrize("period_ms", [0, 300])
async def test_a_subscription_never_swaps_its_values(share, period_ms):
    doors, client = await reader_of(share, board := plain_board(), timeout=0.3)
    await client.call("Subscribe", list(VALUES), period_ms)
    await client.notification("OnSamples")
    await flash(board, build(("brake", "speed", "limit")))
    for name, value in VALUES.items():
        board.set(name, value + 100)
    samples = []
    while [111, 122, 133] not in samples:
        samples += [each["values"] for each in (await client.notification("OnSamples"))[1]]
    assert {tuple(v and v % 100 for v in each) for each in samples} <= {(11, 22, 33), (None,) * 3}
    assert doors.board.firmware.generation > 1


@pytest.mark.parametrize("call", [("ReadTSA",), ("ListSymbols",), ("GetSymbolInfo", "limit")])
async def test_addresses_are_the_new_ones(share, call):
    doors, client = await reader_of(share, board := plain_board())
    await flash(board, build(padding=4))
    await client.call(*call)
    assert doors.board.firmware.generation > 1
    listed = {each["name"]: each["address"] for each in await client.call("ListSymbols")}
    assert listed["limit"] == board.address_of("limit")


async def test_large_tables_are_checked_whole_by_read_tsa_and_after_a_sign(share):
    def renamed(name):
        firmware = build(extra=400)
        firmware.tables[0][200] = firmware.tables[0][200]._replace(name=name)
        return firmware

    doors, client = await reader_of(share, board := plain_board(renamed("one")))
    await flash(board, renamed("two"))
    await client.call("ReadTSA")
    assert "two" in [each["name"] for each in await client.call("ListSymbols")]
    generation = doors.board.firmware.generation
    await flash(board, renamed("six"))
    doors.simulator.faults.once("drop_reply")
    await client.call("ListSymbols")
    await until(lambda: doors.board.firmware.generation > generation)


async def test_what_was_defined_from_the_old_addresses_is_refused(share):
    _, client = await reader_of(share, board := plain_board())
    address = (await client.call("GetSymbolInfo", "limit"))["addr"]
    await client.call("DefineVariable", {"name": "by_number", "addr": address, "size": 4})
    await client.call("DefineSymbol", "by_symbol", "limit", "", 4)
    for name, value in (("by_number", 99), ("by_symbol", [99])):
        await flash(board, build(padding=4 if name == "by_number" else 8))
        assert (await client.error("WriteVariable", name, value))["kind"] == "unknown_symbol"
        await client.call("DefineSymbol", "by_symbol", "limit", "", 4)
    assert not board.counts[WRITEMEM]


async def test_a_dataset_follows_its_symbol(share):
    _, client = await reader_of(share, board := plain_board())
    fields = [{"name": "x", "type": "u32", "offset": 0}]
    await client.call("DefineDataset", {"name": "d", "symbol": "limit", "fields": fields})
    await flash(board, build(padding=4))
    await client.call("WriteDatasetRaw", "d", 0, [99, 0, 0, 0])
    assert (board.get("speed"), board.get("limit")) == (11, 99)


async def test_a_dataset_s_read_that_is_retried_on_the_new_firmware(share):
    _, client = await reader_of(share, board := plain_board())
    fields = [{"name": "x", "type": "u32", "offset": 0}]
    await client.call("DefineDataset", {"name": "d", "symbol": "limit", "fields": fields})

    def is_the_read(request):
        return request.reply.data == bytes([22, 0, 0, 0])

    with stalled(board, is_the_read, lambda: board.reflash(build(padding=4))) as reached:
        reading = asyncio.create_task(client.call("ReadDatasetRaw", "d"))
        await reached.wait()
        await asyncio.sleep(SILENCE_S)
    assert (await reading)["bytes"] == [22, 0, 0, 0]


async def test_a_recorder_is_not_set_up_with_names_that_a_read_would_still_trust(share):
    doors, client = await reader_of(share, board := plain_board())
    doors.board.worker.prover._affordable_at = float("inf")  # as on a busy line
    await flash(board, build(padding=4))
    await client.call("SetupRecorder", 0, {"pointsTotal": 2}, ["limit"])
    await client.call("StartRecorder", 0)
    board.tick(10)
    await client.call("StopRecorder", 0)
    board.tick(10)
    assert (await client.call("GetRecording", 0))["series"] == [[22, 22]]


async def test_new_firmware_drops_set_ups_and_leases(share):
    doors, client = await reader_of(share, board := plain_board())
    await client.call("SetupRecorder", 0, {}, ["limit"])
    await flash(board, build(padding=4))
    await client.call("WriteVariable", "limit", 99)
    assert (await client.error("StartRecorder", 0))["kind"] == "not_set_up"
    assert not any(session.holds for session in doors.board.sessions.values())


@pytest.mark.parametrize("silence", ["idle", "late reply"])
async def test_an_absolute_read_stays_absolute_when_the_base_address_moves(share, silence):
    doors = await share(board := plain_board())
    client, address = await doors.frames(), board.address_of("limit")
    while not board.counts[READMEM_BA]:
        await client.read(address, 1)
    moved = {"base_address": 0x20000004}
    if silence == "idle":
        await flash(board, None, **moved)
        board.counts.clear()
        reading = client.read(address, 1)
    else:
        with board.lock:  # the request waits, as in an adapter's buffer
            reading = asyncio.create_task(client.read(address, 1))
            await asyncio.sleep(SILENCE_S)
            board.reflash(**moved)
    assert await reading in ((0, bytes([22])), (0x88, b""))
    assert silence != "idle" or not board.counts[READMEM_BA]  # which could crash it


async def test_a_halt_costs_a_tenth_of_a_load(share):
    board = plain_board(build(extra=520))
    doors, client = await reader_of(share, board, timeout=0.2)
    load = symbol_transfers(board)
    doors.simulator.faults.mute = True
    await client.error("ReadVariable", "limit")
    await until(lambda: not doors.board.online)
    doors.simulator.faults.mute = False
    await until(lambda: doors.board.online)
    before = symbol_transfers(board)
    assert await client.call("ReadVariable", "limit") == 22
    assert symbol_transfers(board) - before <= load / 10
    assert doors.board.firmware.generation == 1


async def test_a_name_that_is_added_at_run_time_prompts_one_look(share):
    doors, client = await reader_of(share, board := plain_board())
    board.firmware.new_table()
    board.add_variable("added", c.U16, 5)
    assert await client.call("ReadVariable", "added") == 5
    assert doors.board.firmware.generation == 1
    before = board.counts[GETTSAINFO]
    for _ in range(50):
        await client.error("ReadVariable", "missing")
    assert board.counts[GETTSAINFO] - before < 20


async def test_names_are_read_in_bulk_unless_the_board_forbids_it(share):
    listings = []
    for safety in (False, True):
        _, client = await reader_of(share, board := plain_board(build(extra=200), safety=safety))
        listings.append((await client.call("ListSymbols"), symbol_transfers(board)))
    (fast, few), (slow, many) = listings
    assert fast == slow
    assert few < 50 < 400 < many


async def test_a_load_that_was_given_up_goes_on_from_where_it_was(share):
    doors = await share(board := plain_board(build(extra=100), safety=True))
    for count in (40, 80):
        client = await doors.rpc()
        with stalled(board, lambda _, n=count: board.counts[GETSTRLEN] >= n) as reached:
            await client.websocket.send_json({"id": 1, "method": "ListSymbols"})
            await reached.wait()
            await client.close()
            await until(lambda: not doors.board.sessions)
    assert len(await (await doors.rpc()).call("ListSymbols")) == 104
    assert board.counts[GETSTRLEN] < 120


async def test_on_a_slow_line_a_write_by_name_is_not_taken_for_a_silence(share):
    doors = await share(board := plain_board(), line={"quirks": Quirks(round_trip=0.12)})
    client, signs = await doors.rpc(), doors.board.firmware.signs
    await client.call("WriteVariable", "limit", 99)
    assert board.get("limit") == 99
    assert doors.board.firmware.signs - signs <= 1  # one for a busy test machine


async def test_heartbeats_leave_a_slow_line_to_the_clients(share, monkeypatch):
    monkeypatch.setattr("fmbridge.sharing.supervisor.HEARTBEAT_PERIOD", 0.05)
    doors = await share(board := plain_board(), line={"quirks": Quirks(round_trip=0.03)})
    client, before = await doors.frames(), board.counts[0x20]
    for _ in range(60):
        await client.read(board.address_of("limit"), 4)
    assert board.counts[0x20] - before <= 12


async def test_tables_that_could_not_be_read_get_another_try_after_a_reflash(share):
    board = plain_board(build(), safety=True)
    board.tables.permit = lambda *_, **__: False
    client = await (await share(board)).rpc()
    await client.error("ListSymbols")
    await flash(board, build())
    assert await client.call("ReadVariable", "limit") == 22
