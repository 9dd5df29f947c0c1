"""Keeping Dask's log out of the user's terminal."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Drop Dask's log lines while the client is ours. Whatever matters comes back as one of our messages."""
    import distributed  # noqa: F401  (it sets its loggers' levels when it is first imported)

    names = ("distributed", "distributed.client", "tornado", "tornado.application", "bokeh")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
