"""The real Mosquitto on loopback, a line to it that can be held up, and an onlooker."""

import asyncio
import contextlib
import getpass
import json
import shutil
import signal
import subprocess
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5
from paho.mqtt.subscribeoptions import SubscribeOptions

from tests.support.bridge import free_port, until
from tests.support.needs import require

OPEN_TO_ALL = "allow_anonymous true\nset_tcp_nodelay true\n"


def program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    require(found is not None, "mosquitto")
    return found


class Mosquitto:
    def __init__(self, folder, settings=OPEN_TO_ALL):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self._file = folder / f"mosquitto-{self.port}.conf"
        # As root it would change to a user that cannot read the test's files.
        own = f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n"
        self._file.write_text(own + settings)

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        self.kill()

    async def start(self):
        command = [program("mosquitto"), "-c", self._file]
        self.process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        listening = f"0100007F:{self.port:04X} 00000000:0000 0A"
        await until(
            lambda: (
                listening in Path("/proc/net/tcp").read_text() or self.process.poll() is not None
            )
        )
        assert self.process.poll() is None, f"Mosquitto does not accept {self._file}"

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


class Onlooker:
    """A client that shares no code with the product. `heard` has all that it has been sent."""

    def __init__(self, broker, topic="#", account=None):
        self.heard = []
        self._broker, self._topic = broker, topic
        self._is_subscribed = False
        self._paho = paho = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        paho.on_message = lambda _, __, message: self.heard.append(message)
        paho.on_subscribe = lambda *_: setattr(self, "_is_subscribed", True)
        if account:
            paho.username_pw_set(*account)

    async def __aenter__(self):
        self._paho.connect("127.0.0.1", self._broker.port)
        self._paho.subscribe(self._topic, options=SubscribeOptions(retainAsPublished=True))
        self._paho.loop_start()
        await until(lambda: self._is_subscribed)
        return self

    async def __aexit__(self, *_):
        self._paho.disconnect()
        await asyncio.to_thread(self._paho.loop_stop)

    async def publish(self, topic, payload, retain=False):
        await until(self._paho.publish(topic, payload, 1, retain).is_published)

    def on(self, part):
        return [message for message in self.heard if part in message.topic]

    def status(self, name="bench"):
        found = self.on(f"fmbridge/{name}/status")
        return json.loads(found[-1].payload) if found else {}

    def samples(self, board="motor"):
        messages = self.on(f"/{board}/samples")
        return [sample for message in messages for sample in json.loads(message.payload)]
