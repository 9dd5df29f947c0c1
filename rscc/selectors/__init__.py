"""Which system wins at one design point. A selector is any object with `select`."""

from collections.abc import Callable

from rscc.selectors.base import Selector
from rscc.selectors.kn import KN
from rscc.selectors.oracle import Oracle
from rscc.selectors.rinott import Rinott

BUILT_IN: dict[str, Callable[..., Selector]] = {"kn": KN, "rinott": Rinott, "oracle": Oracle}

__all__ = ["KN", "Oracle", "Rinott", "Selector"]
