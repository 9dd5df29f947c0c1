"""A long-lived child process that answers requests on its main thread, and can be stopped at any moment.

It is always a new interpreter, and never a fork: a library such as Polars, numba or OpenMP leaves threads
whose locks a fork would inherit, and wait on for ever.
"""

from __future__ import annotations

import gc
import os
import pickle
import signal
import socket
import subprocess
import sys
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NoReturn

from rscc.isolation.group import Group, describe_end
from rscc.isolation.parcel import pack, unpack

_PROGRAM = "import sys; from rscc.isolation.child import serve; serve(int(sys.argv[1]))"
_serving = False


class Died(Exception):
    """The child ended before it answered. The message says how."""


class Child:
    """It calls `prepare()` once, and answers each request with the function which that returned.

    It ends, with all that it started, on `end`, on being dropped, or with this process.
    """

    def __init__(self, prepare: Callable[[], Callable[[Any], Any]]) -> None:
        parcel, group, (self._socket, theirs) = pack(prepare), Group(), socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=group.id,
            )
        group.add(self._process.pid)
        self._reader, self._is_ready = self._socket.makefile("rb"), False
        self.end = weakref.finalize(self, _end, os.getpid(), group, self._process, self._socket, self._reader)
        with suppress(OSError):  # `wait_until_ready` says how it ended
            _send(self._socket, (list(map(str, sys.path)), parcel.for_sending()))

    def wait_until_ready(self) -> None:
        """Its imports take a second or two, which are no part of any request's time."""
        if not self._is_ready:
            self._is_ready = self._exchange(lambda: None)

    def ask(self, request: Any, timeout: float | None = None) -> Any:
        """The answer. Otherwise it ends the child, and raises `Died` or `TimeoutError`."""
        self.wait_until_ready()
        return self._exchange(lambda: _send(self._socket, request), timeout)

    def _exchange(self, send: Callable[[], None], timeout: float | None = None) -> Any:
        try:
            if timeout != self._socket.gettimeout():
                self._socket.settimeout(timeout)
            send()
            return pickle.load(self._reader)
        except BaseException as error:
            self.end()
            gone = isinstance(error, OSError | EOFError | ValueError | pickle.UnpicklingError)
            if gone and not isinstance(error, TimeoutError):
                raise Died(describe_end(self._process.wait())) from None
            raise


def serve(descriptor: int) -> NoReturn:
    """A child's whole life."""
    global _serving
    try:
        _serving = True
        gc.set_threshold(100_000)  # collecting while the libraries load finds nothing, slowly
        os.set_inheritable(descriptor, False)
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        connection = socket.socket(fileno=descriptor)
        reader = connection.makefile("rb")
        path, parcel = pickle.load(reader)
        sys.path += [folder for folder in path if folder not in sys.path]
        (contents := unpack(parcel)).install()
        answer = contents.function()
        _send(connection, True)
        while reader.peek(1):
            reply = answer(pickle.load(reader))
            for stream in (sys.stdout, sys.stderr):
                with suppress(AttributeError, OSError, ValueError):
                    stream.flush()
            _send(connection, reply)
    except (ConnectionError, EOFError):
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def is_child() -> bool:
    """Whether this process is one of ours, which no user is looking into."""
    return _serving


def _send(connection: socket.socket, message: Any) -> None:
    """Pickle writes large arrays straight from their own memory."""
    pickle.dump(message, SimpleNamespace(write=connection.sendall), protocol=5)


def _end(owner: int, group: Group, process: Any, *files: Any) -> None:
    if os.getpid() == owner:  # and not a fork that a simulator made
        group.kill()
        process.wait()
        for file in files:
            file.close()
