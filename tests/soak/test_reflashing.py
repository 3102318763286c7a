from tests.soak.reflashing import reflashing


async def test_no_write_reaches_a_wrong_variable_across_reflashes(tmp_path):
    async with reflashing(tmp_path) as rig:
        await rig.run(4, longest_silence=0.8)
        assert rig.counts["written"] >= 8
        assert rig.counts["samples"] > 0
        assert rig.bridge.log().count("new firmware") == 4
