"""Where the daemon's log goes."""

import logging


def configure(*, verbose: bool) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("fmbridge").setLevel(logging.DEBUG if verbose else logging.INFO)
