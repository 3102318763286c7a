"""Datasets over an instrument that only ever sends whole blocks."""

from fmbridge.simulator.mca.instrument import SimulatedMca
from tests.support.dataset_rig import define, field

LIMITS = {"arm_ctrl.cal_ov": [10, 36], "fpga_ctrl.gain_select": [0, 2]}


async def define_set(client, **symbols):
    await define(client, "d", *({"name": n, "symbol": symbol} for n, symbol in symbols.items()))


async def test_a_read_fetches_each_block_once(bench):
    doors = await bench()
    doors.mca.acquire(1)
    await define_set(doors.client, volts="arm_ctrl_cal_ov", target="arm_ctrl[20]", bins="spectrum")
    values = (await doors.client.call("ReadDataset", "d"))["values"]
    assert sorted(each.block for each in doors.mca.log) == ["arm_ctrl", "arm_histogram"]
    assert 1800 < sum(values["bins"]) < 2200


async def test_a_write_changes_each_block_once_and_a_refused_value_none(bench):
    doors = await bench(SimulatedMca("mca3k", frozen=True), limits=LIMITS)
    client = doors.client
    await define_set(
        client,
        peltier="arm_ctrl_peltier",
        volts="arm_ctrl_cal_ov",
        step="arm_cal_lut_dt",
        gain="fpga_ctrl_gain_select",
    )
    good = {"peltier": 1, "volts": 30, "gain": 2}
    for bad, kind in [
        ({"volts": 50}, "outside_limits"),
        ({"gain": 3}, "outside_limits"),
        ({"gain": 16}, "bad_value"),
        ({"step": 4}, "flash_forbidden"),
    ]:
        assert (await client.error("WriteDataset", "d", good | bad))["kind"] == kind
    assert not doors.writes()
    await client.call("WriteDataset", "d", good)
    assert [write.block for write in doors.writes()] == ["arm_ctrl", "fpga_ctrl"]
    assert (await client.call("ReadDataset", "d", list(good)))["values"] == good


async def test_no_field_type_gets_round_the_limits(bench):
    doors = await bench(SimulatedMca("mca3k", frozen=True), limits=LIMITS)
    fields = [
        field("peltier", "f32", 4),
        field("volts", "f32", 28),
        field("top", "u8", 31),
        field("sign", "bit", 28, bit=31, width=4),
        field("text", "string", 28, length=4),
    ]
    await define(doors.client, "d", *fields, symbol="arm_ctrl")
    for bad in ({"volts": "NaN"}, {"top": 0x43}, {"sign": True}, {"text": "ZZZZ"}):
        error = await doors.client.error("WriteDataset", "d", {"peltier": 1} | bad)
        assert error["kind"] in ("outside_limits", "bad_value")
    error = await doors.client.error("WriteDatasetRaw", "d", 28, [0, 0, 0x20, 0x42])
    assert error["kind"] == "outside_limits"
    assert not doors.writes()
