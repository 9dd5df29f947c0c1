"""Compiled loops. numba is imported, and a loop compiled, only when the loop first runs."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# With no allocation, numba's reference counting can go. That shortens both compiling and each call.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class Compiled(Generic[P, R]):
    """Decorate a loop over arrays that the caller allocates, and that returns only numbers.

    There is no fast-math, so results do not depend on the processor. Compiled code is cached only where
    `NUMBA_CACHE_DIR` says, because numba's default is to write into the installed package.
    """

    def __init__(self, loop: Callable[P, R]) -> None:
        self._loop = loop

    @cached_property
    def _machine_code(self) -> Callable[P, R]:
        import numba

        cache = bool(os.environ.get("NUMBA_CACHE_DIR"))
        code: Callable[P, R] = numba.njit(self._loop, cache=cache, **_OPTIONS)
        return code

    @property
    def _numba_type_(self) -> Any:
        """Lets one compiled loop call another."""
        return self._machine_code._numba_type_  # type: ignore[attr-defined]

    if TYPE_CHECKING:

        def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R: ...

    else:  # forwards with no Python frame, which would cost more than some of the loops do
        __call__ = property(attrgetter("_machine_code"))
