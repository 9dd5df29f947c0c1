"""Compiled loops. numba is imported, and a loop compiled or loaded, only when the loop first runs."""

from __future__ import annotations

import hashlib
import os
import pickle
import pkgutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar

from platformdirs import user_cache_path

P = ParamSpec("P")
R = TypeVar("R")
_PRIVATE_NAMES = (
    "caching:NullCache.load_overload",
    "caching:NullCache.save_overload",
    "compiler:CompileResult._rebuild",
    "compiler:CompileResult._reduce",
    "cpu:CPUTargetOptions._nrt",
    "cpu:CPUTargetOptions.no_cfunc_wrapper",
    "serialize:dumps",
)


class Compiled(Generic[P, R]):
    """Decorate a loop that allocates nothing. With no fast-math, results do not depend on the processor."""

    def __init__(self, loop: Callable[P, R]) -> None:
        self._loop = loop

    if TYPE_CHECKING:

        def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R: ...

    else:  # forwards with no Python frame, which would cost more than some of the loops do
        __call__ = property(attrgetter("_machine_code"))

    @cached_property
    def _machine_code(self) -> Any:
        import numba

        if not _has_private_names():
            return numba.njit(self._loop, error_model="numpy")
        code = numba.njit(self._loop, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
        name = f"{self._loop.__module__}.{self._loop.__qualname__} {numba.__version__}"
        code._cache = _Cache(name)  # noqa: SLF001  (numba has no public way to replace its cache)
        return code

    @property
    def _numba_type_(self) -> Any:
        """Lets one compiled loop call another."""
        return self._machine_code._numba_type_


class _Cache:
    """A file for each loop, signature and processor, in `NUMBA_CACHE_DIR` or the user's cache folder.

    numba's own cache writes into the package, and shares an index among signatures, which two processes
    can cross. Whatever goes wrong with this one, the loop is simply compiled.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        with suppress(Exception):
            data = self._file(signature, context).read_bytes()
            # Readying the compiler takes half a second. Only code that calls numba's allocator needs it.
            if b"NRT_" in data:
                context.refresh()
            return CompileResult._rebuild(context, *pickle.loads(data))  # noqa: SLF001  (as numba does)

    def save_overload(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        with suppress(Exception):
            file = self._file(signature, result.target_context)
            file.parent.mkdir(parents=True, exist_ok=True)
            draft = file.with_suffix(f".{os.urandom(8).hex()}")
            draft.write_bytes(dumps(result._reduce()))  # noqa: SLF001  (as numba's own cache does)
            draft.replace(file)

    def _file(self, signature: Any, context: Any) -> Path:
        key = repr((self._name, signature, context.codegen().magic_tuple(), sys.version, _sources()))
        folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("rscc"))
        return folder / hashlib.sha256(key.encode()).hexdigest()[:32]


@cache
def _has_private_names() -> bool:
    """Whether this numba has all that the cache uses. Without, each process compiles for itself."""
    try:
        for name in _PRIVATE_NAMES:
            pkgutil.resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        return False
    return True


@cache
def _sources() -> str:
    """A digest of every file with a loop, since they use one another's loops and constants."""
    texts = (file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in texts if b"@Compiled" in text)).hexdigest()
