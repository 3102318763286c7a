"""The bridge's place at an MQTT broker, kept as the settings say."""

from collections import defaultdict
from typing import TYPE_CHECKING

from fmbridge.config.models import Settings
from fmbridge.servers.broker_state import Gap
from fmbridge.servers.http.routes import Routes
from fmbridge.servers.hub import Hub
from fmbridge.sharing.access.users import Role

if TYPE_CHECKING:
    from fmbridge.servers.mqtt.uplink import Uplink


class Mqtt:
    """Without [mqtt], none of its code is loaded."""

    def __init__(self, hub: Hub, routes: Routes) -> None:
        self._hub = hub
        self._routes = routes
        self._uplink: Uplink | None = None
        self._gaps = defaultdict[str, Gap](Gap)

    async def follow(self, settings: Settings) -> None:
        if (wanted := settings.mqtt) is None:
            await self.stop("The bridge no longer uses the broker.")
            return
        from fmbridge.servers.mqtt.rules import MqttRules, Publication
        from fmbridge.servers.mqtt.uplink import Uplink

        role = None if wanted.access == "none" else Role(wanted.access)
        rules = MqttRules(wanted.broker, wanted.name, role, tuple(wanted.admins), wanted.max_age)
        if self._uplink is None or self._uplink.rules != rules:
            await self.stop("The bridge's [mqtt] settings have changed. Connect again.")
            self._uplink = Uplink(self._hub, self._routes, rules, self._gaps)
            self._hub.broker = self._uplink.state
        self._uplink.follow(
            {
                name: Publication(tuple(board.publish.variables), board.publish.period)
                for name, board in settings.boards.items()
                if board.publish is not None
            }
        )

    async def stop(self, reason: str = "The bridge is stopping.") -> None:
        uplink, self._uplink, self._hub.broker = self._uplink, None, None
        if uplink is not None:
            await uplink.stop(reason)
