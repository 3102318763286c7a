"""A project's page over HTTP: who gets it, what comes with it, and which board it reaches."""

import pytest

from fmbridge.data.projects.loading import read_project
from fmbridge.data.projects.site import Site, locate
from tests.support.bridge import free_port, running_bridge, until
from tests.support.browser import open_page, running_browser
from tests.support.project_files import pmpx

TOKEN = "a-token-that-is-long-enough"
SIMULATED = {"link": {"kind": "simulator"}}
PAGE = """<!doctype html><script>
const write = (address, name) => {
  const socket = new WebSocket(address);
  const call = { jsonrpc: "2.0", id: 1, method: "WriteVariable", params: [name, 77] };
  socket.onopen = () => socket.send(JSON.stringify(call));
};
write("ws://localhost:41000", "scratch[0]");
write(`ws://${location.host}`, "scratch[1]");
write(`ws://${location.host}/desktop`, "scratch[2]");
</script>"""


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def remote_bridge(folder, **boards):
    """Every client counts as one on another machine."""
    project = pmpx(html_control_page="index.html", files={"packed.js": b"1"})
    put(folder, {"a.pmpx": project, "index.html": PAGE, "token": TOKEN})
    document = {"http": {"token_file": "token"}, "access": {"trust_loopback": False}}
    return running_bridge(document | {"boards": boards}, folder=folder)


@pytest.fixture(autouse=True)
def no_desktop_port(monkeypatch):
    monkeypatch.setattr("fmbridge.config.models.DESKTOP_PORT", free_port())


async def test_a_remote_client_needs_the_token_and_an_open_board(tmp_path):
    board = SIMULATED | {"project": "a.pmpx"}
    async with remote_bridge(tmp_path, open=board, closed=board | {"local_only": True}) as doors:
        token = {"Authorization": f"Bearer {TOKEN}"}
        cases = ("open", token, 200), ("open", {}, 401), ("closed", token, 404)
        for name, headers, status in cases:
            for path in ("", "index.html", "packed.js"):
                url = f"{doors.url}/boards/{name}/project/{path}"
                async with doors.http.get(url, headers=headers) as response:
                    assert response.status == status, url
        _, reply = await doors.post("GetProject", path="/boards/closed/rpc", headers=token)
        assert reply["error"]["kind"] == "remote_forbidden"


async def test_a_remote_page_reaches_its_own_board_by_any_usual_address(tmp_path):
    bridge = remote_bridge(tmp_path, first=SIMULATED, second=SIMULATED | {"project": "a.pmpx"})
    async with bridge as doors, running_browser() as browser:
        clients = [await doors.rpc(f"/boards/{n}?token={TOKEN}") for n in ("first", "second")]

        async def written():
            counts = [(await c.call("ReadVariable", "scratch"))[:3].count(77) for c in clients]
            return sum(counts) == 3 and counts

        async with open_page(browser, f"{doors.url}/boards/second/project/?token={TOKEN}"):
            assert await until(written) == [0, 3]


def test_firmware_and_its_map_are_no_part_of_a_page(tmp_path):
    project = pmpx(files={"fw.axf": b"\x7fELF\1", "notes.txt": b"hi"})
    put(tmp_path, {"a.pmpx": project, "Debug/fw.map": "", "app.js.map": ""})
    site = Site.of(read_project(tmp_path / "a.pmpx"))
    names = "fw.axf", "Debug/fw.map", "app.js.map", "notes.txt"
    assert [name for name in names if site.find(name)] == ["app.js.map", "notes.txt"]


def test_a_page_deep_in_a_folder_beside_the_project_has_all_of_that_folder(tmp_path):
    project = pmpx(html_control_page="..\\gui\\html\\main.html")
    put(tmp_path, {"work/a.pmpx": project, "GUI/html/main.html": "", "GUI/js/a.js": ""})
    site = Site.of(read_project(tmp_path / "work/a.pmpx"))
    assert (site.page, site.find("js/a.js")) == ("html/main.html", tmp_path / "GUI/js/a.js")


def test_a_page_further_away_is_not_served(tmp_path):
    put(tmp_path, {"a/b/a.pmpx": pmpx(html_control_page="../../x.html"), "x.html": ""})
    site = Site.of(read_project(tmp_path / "a/b/a.pmpx"))
    assert (site.page, site.find("x.html")) == ("", None)


def test_the_elf_file_may_lie_in_the_pack_folder(tmp_path):
    put(tmp_path, {"a.pmpx": pmpx(elf="fw.elf", packed_files_dir=".\\pack"), "Pack/fw.elf": ""})
    project = read_project(tmp_path / "a.pmpx")
    assert locate(project, project.symbol_file) == tmp_path / "Pack/fw.elf"
