"""A TLS certificate that can be replaced while its port stays open."""

import ssl

from fmbridge.config.http import TlsSettings
from fmbridge.errors import StartError


class Certificate:
    """Loading a second chain into one context will not do: a key of another type stays in use."""

    def __init__(self) -> None:
        #: For the listeners. It hands each new connection over to `current`.
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.context.sni_callback = self._hand_over
        self.current: ssl.SSLContext | None = None

    def _hand_over(self, connection: ssl.SSLSocket | ssl.SSLObject, *_: object) -> None:
        if self.current is not None:
            connection.context = self.current


def load_certificate(settings: TlsSettings | None) -> ssl.SSLContext | None:
    if settings is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        settings.load_into(context)
    except OSError as error:  # the files have changed since they were checked
        raise StartError(f"Cannot load {settings.certificate}: {error.strerror}.") from None
    return context
