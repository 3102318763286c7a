"""Finding a probe, and making a pyOCD session for it that does the board no harm."""

import contextlib
import difflib
import os
from typing import Any

from fmbridge.links.probes.worker.failures import ProbeFailure

#: Each line says what pyOCD would do otherwise.
_SAFE_OPTIONS = {
    "connect_mode": "attach",  # halt the core
    "resume_on_disconnect": False,  # resume it, stop its cycle counter, and power debugging down
    "auto_unlock": False,  # erase a locked chip
    "target_override": "cortex_m",  # run the connect sequence of the board that the probe names
    "jlink.power": False,  # switch the J-Link's supply on at each attach, and off at each detach
    "no_config": True,  # load pyocd.yaml
    "user_script": os.devnull,  # run pyocd_user.py, even with no_config
    "project_dir": "/",  # look for both in PYOCD_PROJECT_DIR
}


def start() -> list[str]:
    """Return the names of the probe drivers that have loaded."""
    try:
        from pyocd.core.session import Session
    except ImportError as error:
        raise ProbeFailure("no_pyocd", str(error)) from error
    # Or the search for probes makes one with the default options, which loads pyocd.yaml.
    Session._options_session = Session(None, options=_SAFE_OPTIONS)
    from pyocd.probe.aggregator import PROBE_CLASSES

    return list(PROBE_CLASSES)


def list_probes() -> list[dict[str, str]]:
    return [{"id": found.unique_id, "description": found.description} for found in _probes(None)]


def check_target(name: str) -> None:
    """Fail unless pyOCD has the target, built in or from an installed pack."""
    from pyocd.target import TARGET, normalise_target_type_name
    from pyocd.target.pack.pack_target import ManagedPacks

    if (wanted := normalise_target_type_name(name)) not in TARGET:
        ManagedPacks.populate_target(wanted)
    if wanted not in TARGET:
        near = " or ".join(difflib.get_close_matches(wanted, TARGET))
        detail = f"{name!r} (did you mean {near}?)" if near else repr(name)
        raise ProbeFailure("target_unknown", detail)


def new_session(unique_id: str | None, frequency: int, target: str | None) -> Any:
    from pyocd.core.session import Session

    options = {**_SAFE_OPTIONS, "frequency": frequency}
    if target is not None:
        check_target(target)
        options["target_override"] = target
    _restrain(probe := _choose(unique_id))
    return Session(probe, options=options)


def _probes(unique_id: str | None) -> list[Any]:
    from pyocd.probe.aggregator import PROBE_CLASSES, DebugProbeAggregator

    driver, named, _ = (unique_id or "").partition(":")
    if named and driver.lower() not in map(str.lower, PROBE_CLASSES):
        return []
    return list(DebugProbeAggregator.get_all_connected_probes(unique_id))


def _choose(unique_id: str | None) -> Any:
    probes = _probes(unique_id)
    if unique_id is not None and not unique_id.startswith("remote:"):
        # pyOCD matches any part of an id, which with the right probe unplugged can be another's.
        whole = unique_id.rpartition(":")[2].lower()
        probes = [probe for probe in probes if probe.unique_id.lower() == whole]
    if len(probes) > 1:
        raise ProbeFailure("probe_ambiguous", ", ".join(probe.unique_id for probe in probes))
    if not probes:
        raise ProbeFailure("probe_missing", "")
    return probes[0]


def _restrain(probe: Any) -> None:
    """Keep pyOCD from what no option of its own forbids."""
    from pyocd.probe.jlink_probe import JLinkProbe

    def refuse_reset(asserted: bool = True) -> None:
        if asserted:
            raise ProbeFailure("chip_closed", "the target's sequence asks for the reset line")

    # Whatever the connect mode, some targets pull that line if the chip looks locked.
    probe.reset = probe.assert_reset = refuse_reset
    # Only this thread uses it, and `pyocd server` never frees a killed client's lock.
    probe.lock = probe.unlock = lambda: None
    if isinstance(probe, JLinkProbe):
        # Or opening it may replace its firmware, and restart it with the board that it feeds.
        with contextlib.suppress(Exception):  # an old library lacks the command
            probe._link.exec_command("DisableAutoUpdateFW")
