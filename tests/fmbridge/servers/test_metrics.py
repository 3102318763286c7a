from prometheus_client.parser import text_string_to_metric_families

from fmbridge.simulator.motor import motor_board
from tests.support.bridge import running_bridge, until
from tests.support.frames import frame, read_payload

RAM = 0x20000000
REMOTE = {"access": {"trust_loopback": False}}


async def scrape(doors, **options):
    """Return {(name, label values in the order of their names): value}."""
    async with doors.http.get(f"{doors.url}/metrics", **options) as response:
        assert response.status == 200
        assert response.headers["Content-Type"].startswith("text/plain; version=0.0.4")
        families = list(text_string_to_metric_families(await response.text()))
    assert all(family.name.startswith("fmbridge_") for family in families)
    return {
        (s.name.removeprefix("fmbridge_"), *(v for _, v in sorted(s.labels.items()))): s.value
        for family in families
        for s in family.samples
    }


async def test_requests_clients_and_errors_are_counted(share):
    doors = await share(address_ranges=[[RAM, 16]])
    before = await scrape(doors)
    tcp, udp = await doors.frames("tcp"), await doors.frames("udp")
    for client in (tcp, tcp, udp):
        assert (await client.read(RAM, 4))[0] == 0
    assert (await tcp.read(RAM + 16, 4))[0] == 0x89
    now = await scrape(doors)
    assert now["board_up", "motor"] == 1
    assert now["requests_total", "motor"] - before["requests_total", "motor"] == 4
    assert now["transfers_total", "motor"] - before["transfers_total", "motor"] >= 3
    assert now["line_busy_seconds_total", "motor"] > before["line_busy_seconds_total", "motor"]
    assert now["errors_total", "motor", "address_forbidden"] == 1
    assert [now["clients", "motor", way] for way in ("tcp", "udp", "websocket")] == [1, 1, 0]
    buckets = [v for key, v in now.items() if key[0] == "request_duration_seconds_bucket"]
    assert buckets == sorted(buckets)
    assert buckets[-1] == now["request_duration_seconds_count", "motor"] == 4
    assert now["request_duration_seconds_sum", "motor"] > 0


async def test_a_busy_line_shows_in_the_share_and_the_queue(share):
    doors = await share(line={"baud": 19200})
    client = await doors.frames()
    await client.send(b"".join(frame(n, 0x21, read_payload(RAM, 200)) for n in range(60)))

    async def busy():
        now = await scrape(doors)
        return now["queue_depth", "motor"] > 1 and 0.2 < now["line_busy_ratio", "motor"] <= 1

    assert await until(busy)


async def test_an_outage_shows_its_cause_and_then_a_reconnect(share):
    doors = await share()
    doors.simulator.unplug()
    await until(lambda: not doors.board.online)
    now = await scrape(doors)
    assert now["board_up", "motor"] == 0
    assert [value for key, value in now.items() if key[:2] == ("board_outage", "motor")] == [1]
    doors.simulator.replug()
    await doors.online()
    now = await scrape(doors)
    assert (now["board_up", "motor"], now["reconnects_total", "motor"]) == (1, 1)
    assert not [key for key in now if key[0] == "board_outage"]


async def test_labels_do_not_grow_with_clients_or_their_mistakes():
    async with running_bridge() as doors:

        async def misbehave(rounds):
            for number in rounds:
                await (await doors.frames("udp")).request(0x60 + number)
                await doors.post("ReadVariable", f"no_such_{number}")
            return set(await scrape(doors))

        assert await misbehave(range(2)) == await misbehave(range(2, 12))


async def test_a_closed_board_is_absent_for_other_machines(share):
    doors = await share(motor_board(frozen=True, remote=False))
    assert ("board_up", "motor") in await scrape(doors)
    proxied = await scrape(doors, headers={"X-Forwarded-For": "192.0.2.2"})
    assert [key[0] for key in proxied] == ["build_info", "tasks"]


async def test_before_first_contact_only_the_outage_shows(tmp_path):
    boards = {"m": {"link": {"kind": "serial", "port": str(tmp_path / "absent")}}}
    async with running_bridge(REMOTE | {"boards": boards}, online=False) as doors:
        assert [key[0] for key in await scrape(doors)] == [
            "build_info",
            "tasks",
            "board_up",
            "board_outage",
        ]


async def test_other_machines_need_the_token(share, tmp_path):
    (tmp_path / "token").write_text("secret")
    doors = await share(settings=REMOTE | {"http": {"token_file": "token"}})
    async with doors.http.get(f"{doors.url}/metrics") as response:
        assert response.status == 401
    assert ("board_up", "motor") in await scrape(doors, headers={"Authorization": "Bearer secret"})
