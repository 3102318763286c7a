"""Datasets over an instrument that only ever sends whole blocks."""

from fmbridge.simulator.mca.instrument import SimulatedMca
from fmbridge.simulator.mca.serial import McaSimulator
from tests.datasets.rig import define
from tests.support.bridge import running_bridge


async def test_a_job_fetches_each_block_once_and_the_limits_hold(tmp_path):
    instrument = SimulatedMca(frozen=True)
    instrument.acquire(1)
    with McaSimulator(instrument, tmp_path / "tty") as simulator:
        mca = {"reset_time": 0.01, "check_period": 3600.0, "limits": {"arm_ctrl.cal_ov": [10, 36]}}
        board = {"link": simulator.link, "protocol": "mca", "mca": mca}
        async with running_bridge({"boards": {"detector": board}}) as doors:
            client = await doors.rpc()
            symbols = {
                "volts": "arm_ctrl_cal_ov",
                "target": "arm_ctrl[20]",
                "bins": "spectrum",
            }
            await define(client, "d", *({"name": n, "symbol": s} for n, s in symbols.items()))
            instrument.log.clear()
            values = (await client.call("ReadDataset", "d"))["values"]
            assert sorted(each.block for each in instrument.log) == ["arm_ctrl", "arm_histogram"]
            assert 1800 < sum(values["bins"]) < 2200
            await client.call("WriteDatasetField", "d", "volts", 30)
            assert "36" in (await client.error("WriteDatasetField", "d", "volts", 50))["msg"]
            assert await client.call("ReadVariable", "d.volts") == 30
