"""How the page and its symbols arrive, and files that are dropped on it."""

import pytest
from playwright.async_api import expect

from fmbridge.client import AsyncClient
from fmbridge.servers.http.bundles import bundle
from fmbridge.simulator.transports.serial import SerialSimulator
from tests.support.rebuilt import elf, loaded
from tests.support.reflash import build, plain_board

pytestmark = pytest.mark.asyncio(loop_scope="module")

_DROP = """([name, bytes]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    for (const type of ["dragover", "drop"]) {
        const event = new DragEvent(type, { dataTransfer, bubbles: true, cancelable: true });
        document.body.dispatchEvent(event);
    }
}"""


async def test_the_page_is_a_handful_of_files(bench):
    await bench.serve()
    dashboard = await bench.open("#watch=ticks")
    await dashboard.live("ticks")
    fetched = await dashboard.page.evaluate("performance.getEntriesByType('resource').length")
    assert fetched <= 6
    url, http = f"{bench.doors.url}/_fmbridge/main.js", bench.doors.http
    async with http.get(url) as first:
        assert first.headers["Content-Encoding"] == "gzip"
    async with http.get(url, headers={"If-None-Match": first.headers["ETag"]}) as again:
        assert again.status == 304


@pytest.mark.parametrize(
    "line", ["export default 1;", "export let a = 1;", 'import { a } from "./main.js";']
)
async def test_a_script_that_would_change_its_meaning_is_not_bundled(tmp_path, line):
    (tmp_path / "main.js").write_text(f"{line}\n")
    with pytest.raises(ValueError, match=r"main\.js"):
        bundle(tmp_path / "main.js")


async def test_a_slow_load_of_symbols_shows_its_progress(bench):
    board = plain_board(build(extra=200))
    await bench.serve(board, line=lambda *given: SerialSimulator(*given, baud=57600))
    dashboard = await bench.open()
    await dashboard.page.wait_for_selector("#symbol-progress:not([hidden]):not([value='0'])")
    await expect(dashboard.node("speed")).to_be_visible()
    await expect(dashboard["#symbol-progress"]).to_be_hidden()


async def test_a_dropped_file_is_checked_and_its_symbols_appear(bench):
    settings = {"storage": {"dir": "kept"}, "limits": {"message_size": 1000}}
    await bench.serve(plain_board(loaded("small-first")), settings)
    dashboard = await bench.open()
    await expect(dashboard["#tree-note"]).to_contain_text("Drop its ELF file")
    await dashboard.page.evaluate(_DROP, ["<b>.elf", [1, 2, 3]])
    await expect(dashboard.notices).to_contain_text("Could not upload <b>.elf")
    await dashboard.page.evaluate(_DROP, ["motor.elf", list(elf("small-second").read_bytes())])
    await expect(dashboard.notices).to_contain_text("will be used when the board runs it")
    await expect(dashboard["#tree-warning"]).to_contain_text("motor.elf does not match")
    await expect(dashboard["#drop-hint"]).to_be_hidden()
    async with AsyncClient(bench.doors.url) as someone_else:
        await someone_else.upload(elf("small-first"))
    await expect(dashboard["#tree-warning"]).to_be_empty()
    await expect(dashboard.node("limits")).to_be_visible()
