"""Skipping for want of root or a tool: on a user's machine, never in CI."""

import os

import pytest


def require(available, what):
    if available:
        return
    if os.environ.get("CI"):
        pytest.fail(f"CI must provide {what}")
    pytest.skip(f"needs {what}")
