"""The API's methods, a module for each topic. Importing this enters them all in the table."""

import importlib
import pkgutil

from fmbridge.servers.rpc.methods import board, host, mca, streams, values  # noqa: F401

for _group in (board, host, streams, values):
    for _module in pkgutil.iter_modules(_group.__path__):
        importlib.import_module(f"{_group.__name__}.{_module.name}")
