import pytest
from playwright.async_api import expect

from fmbridge.client import AsyncClient, errors

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_control_is_shown_taken_over_and_released_and_stop_always_works(bench):
    users = {"ann": "read-write", "root": "admin"}
    for name in users:
        (bench.folder / name).write_text(name)
    settings = {"users": {n: {"token_file": n, "access": role} for n, role in users.items()}}
    await bench.serve(settings=settings, safe_state={"motor.enabled": 0})
    ui = await bench.open("?token=root#watch=gain")
    async with AsyncClient(bench.doors.url, token="ann") as ann, ann.control("<b>run-in") as held:
        await ann.write("motor.enabled", 1)
        await expect(ui["#holder"]).to_have_text("ann has control: <b>run-in")
        await expect(ui["#client-rows"]).to_contain_text("ann")
        await ui["#stop"].click()
        await expect(ui.notices).to_contain_text("in its safe state")
        assert await ann.read("motor.enabled") == 0

        await ui.button("Take over").click()
        await ui.keyboard.type("my turn\n")
        assert "my turn" in await held.lost()
        with pytest.raises(errors.Busy, match="root has control"):
            await ann.write("motor.enabled", 1)
        await ui.button("Release control").click()
        await expect(ui["#holder"]).to_be_hidden()
        await ann.write("motor.enabled", 1)
