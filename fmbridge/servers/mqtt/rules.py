"""What the [mqtt] settings say, and who a client behind the broker is."""

from dataclasses import dataclass
from ipaddress import IPv4Address

from fmbridge.mqtt import topics
from fmbridge.mqtt.broker import Broker
from fmbridge.sharing.access.policy import Peer
from fmbridge.sharing.access.users import Role, User
from fmbridge.sharing.deadline import Voucher

_UNKNOWN_ADDRESS = IPv4Address(0)


@dataclass(frozen=True)
class Publication:
    variables: tuple[str, ...]
    period: float


@dataclass(frozen=True)
class MqttRules:
    broker: Broker
    name: str
    #: None: no calls.
    role: Role | None
    admins: tuple[str, ...]
    max_age: float

    def peer_for(self, voucher: Voucher, number: int) -> Peer:
        """The suffix keeps an account from passing for a user under [users]."""
        account, role = voucher.account, self.role or Role.READ_ONLY
        if account in map(topics.account_level, self.admins):
            role = Role.ADMIN
        user = User("" if account == topics.ANONYMOUS else f"{account}@mqtt", role)
        return Peer("mqtt", _UNKNOWN_ADDRESS, number, forwarded=True, user=user, voucher=voucher)


def telemetry_peer() -> Peer:
    """No account is empty, so no client's definitions can redirect what is published."""
    user, voucher = User("", Role.READ_ONLY), Voucher("", "telemetry", 0)
    return Peer("mqtt", _UNKNOWN_ADDRESS, 0, forwarded=True, user=user, voucher=voucher)
