from tests.soak.storm import KINDS, OK, UNKNOWN, brewing_storm


async def test_fifty_mixed_clients_on_a_bad_line(tmp_path):
    async with brewing_storm(tmp_path, fault_rate=0.002) as storm:
        before = await storm.calm()
        await storm.rage(6000, replug_every=2000)
        assert await storm.calm(before) == before
        assert before.tasks > 0
        assert storm.replugs >= 2
        assert set(storm.simulator.faults.injected) == set(KINDS)
        assert storm.statuses[OK] > 3000
        assert storm.statuses[UNKNOWN] > 0
