"""docker/fleet's own settings, with Debian's Mosquitto in place of the container."""

import contextlib
import tomllib

import pytest
import yaml

from fmbridge.client import AsyncClient, errors
from tests.support import REPO
from tests.support.bridge import running_bridge, until
from tests.support.mosquitto import Mosquitto, Onlooker

FLEET = REPO / "docker" / "fleet"


def account(name):
    return name, (FLEET / "passwords" / name).read_text().strip()


def url_of(broker, name, bench):
    return broker.url.replace("://", "://{}:{}@".format(*account(name))) + f"/{bench}"


@pytest.fixture
async def broker(tmp_path):
    settings = (FLEET / "mosquitto/mosquitto.conf").read_text().replace("listener 1883\n", "")
    settings = settings.replace("/mosquitto/config", str(FLEET / "mosquitto"))
    async with Mosquitto(tmp_path, settings) as broker, contextlib.AsyncExitStack() as stack:
        broker.benches = {}
        for name in ("bench1", "bench2"):
            document = tomllib.loads((FLEET / f"{name}.toml").read_text())
            document["mqtt"] |= {"url": broker.url, "max_age": 20}
            doors = await stack.enter_async_context(running_bridge(document, folder=FLEET))
            await until(lambda doors=doors: doors.bridge.hub.broker.cause is None)
            broker.benches[name] = doors
        yield broker


def test_the_compose_file_opens_only_the_broker_and_mounts_what_exists():
    services = yaml.safe_load((FLEET / "compose.yaml").read_text())["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:1883:1883"]
    volumes = [volume for service in services.values() for volume in service["volumes"]]
    assert all((FLEET / volume.partition(":")[0]).exists() for volume in volumes)


async def test_the_acl_decides_who_reaches_which_bench(broker):
    async with AsyncClient(url_of(broker, "alice", "bench1")) as alice:
        await alice.write("gain", 0.25)
    as_token = broker.url.replace("://", "://bob@") + "/bench2"
    async with AsyncClient(as_token, token=account("bob")[1]) as bob:
        with pytest.raises(errors.ReadOnly):
            await bob.write("gain", 0)
    for url, token, cause in (
        (url_of(broker, "bob", "bench1"), None, "Check its ACL"),
        (url_of(broker, "logger", "bench2"), None, "Check its ACL"),
        (f"{broker.url}/bench1", None, "needs an account"),
        (as_token, None, "needs the password of bob"),
        (as_token, "wrong", "refuses the log-in"),
    ):
        with pytest.raises(errors.Forbidden, match=cause):
            await AsyncClient(url, token=token).connect()


@pytest.mark.parametrize("other", ["bob", "logger", "bench2"])
async def test_nobody_reads_or_answers_the_session_of_another(broker, other):
    async with (
        Onlooker(broker, account=account("bench1")) as owner,
        Onlooker(broker, account=account(other)) as neighbour,
        AsyncClient(url_of(broker, "alice", "bench1")) as alice,
    ):
        await alice.read("gain")
        await until(lambda: owner.on("/replies/") and neighbour.samples())
        for part in ("/requests/", "/replies/", "bench1/status"):
            await neighbour.publish(owner.on(part)[0].topic, b"from the neighbour")
        await alice.read("position_limit")
        await until(lambda: any(b"-1234567890" in message.payload for message in owner.heard))
        assert not [m for m in owner.heard if m.payload == b"from the neighbour"]
        assert neighbour.on("/alice/") == []


async def test_a_bridge_with_the_account_of_another_is_told(broker):
    document = tomllib.loads((FLEET / "bench1.toml").read_text())
    document["mqtt"] |= {"url": broker.url, "name": "bench3"}
    async with running_bridge(document, folder=FLEET) as doors:
        state = doors.bridge.hub.broker
        await until(lambda: state.cause == "forbidden")
        assert "does not let bench1 publish to fmbridge/bench3/status" in state.message
