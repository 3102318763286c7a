"""A bridge's URL, and the transport that its scheme chooses."""

from yarl import URL

from fmbridge.client import errors
from fmbridge.client.brokers import broker_url, names_broker, require_library
from fmbridge.client.transport import Options, Transport
from fmbridge.client.web import WebTransport

DEFAULT_URL = "http://127.0.0.1:8090"
_DEFAULT_PORT = 8090
_SCHEMES = {"http": "http", "ws": "http", "https": "https", "wss": "https"}


def transport_for(url: URL, options: Options) -> Transport:
    """`url` comes from `board_url`."""
    if names_broker(f"{url.scheme}://"):
        require_library()
        from fmbridge.client.mqtt import MqttTransport

        return MqttTransport(url, options)
    return WebTransport(url, options)


def board_url(text: str, board: str | None) -> URL:
    """Take "bench", "bench:8090" or a whole URL, such as the dashboard's."""
    if names_broker(text):
        return broker_url(text, board)
    try:
        url = URL(text if "://" in text else f"http://{text}")
        if "://" not in text and url.explicit_port is None:
            url = url.with_port(_DEFAULT_PORT)
        if url.scheme not in _SCHEMES or not url.host or url.user or url.password:
            raise ValueError
        url = url.with_scheme(_SCHEMES[url.scheme]).with_fragment(None)
        if board:
            prefix = url.path.partition("/boards/")[0].rstrip("/")
            url = url.with_path(f"{prefix}/boards/{board}", keep_query=True)
    except ValueError:
        raise errors.BadArgument(f"Write the bridge's URL as in {DEFAULT_URL}.") from None
    return url
