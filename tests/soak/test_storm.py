from fmbridge.simulator.faults import WRITES
from tests.soak.storm import KINDS, OK, UNKNOWN, brewing_storm


async def test_fifty_mixed_clients_on_a_bad_line(tmp_path):
    async with brewing_storm(tmp_path, fault_rate=0.0005) as storm:
        before = await storm.calm()
        for kind in KINDS:
            storm.simulator.faults.once(kind, code=WRITES)
        await storm.rage(4500, replug_every=1500)
        assert await storm.calm(before) == before
        assert before.tasks > 0
        assert storm.replugs >= 2
        assert set(storm.simulator.faults.injected) == set(KINDS)
        assert storm.statuses[OK] > 2000
        assert storm.statuses[UNKNOWN] > 0
