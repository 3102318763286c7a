"""Why a history cannot be read."""

from fmbridge.errors import BridgeError


class StorageFailed(BridgeError):
    kind = "storage"
    lite_code = 0
