"""The demo's project and its control page."""

from pathlib import Path

DEMO_PROJECT = Path(__file__).with_name("motor.pmpx")
