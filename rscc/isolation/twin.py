"""A child that runs a function as this process would: a fork where that is safe, or a new interpreter."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rscc.core.errors import InputError
from rscc.isolation.child import Child, Died, serve
from rscc.isolation.parcel import pack, unpack


def twin(answer: Callable[[Any], Any]) -> Child:
    """A child that replies to a request with `answer(request)`."""
    # numba's parallel loops abort in a fork once they have run, and so do some of macOS's libraries.
    if sys.platform != "linux" or getattr(
        sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False
    ):
        with suppress(InputError, Died):
            parcel = pack(answer)
            child = Child.spawned("rscc.isolation.twin")
            child.ask(
                (
                    list(map(str, sys.path)),
                    parcel._replace(pieces=list(map(pickle.PickleBuffer, parcel.pieces))),
                )
            )
            return child
    return Child.forked(answer)


class _Unpacker:
    """Takes the function from its first request."""

    answer: Callable[[Any], Any] | None = None

    def __call__(self, request: Any) -> Any:
        if self.answer is not None:
            return self.answer(request)
        sys.path += [folder for folder in request[0] if folder not in sys.path]
        contents = unpack(request[1])
        contents.install()
        self.answer = contents.function
        return None


if __name__ == "__main__":
    serve(int(sys.argv[1]), _Unpacker())
