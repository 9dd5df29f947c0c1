"""A long-lived child process that answers requests on its main thread, and can be stopped at any moment."""

from __future__ import annotations

import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import traceback
import warnings
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from rscc.isolation.group import Group, describe_end, private, starting

_serving = False


class Died(Exception):
    """The child ended before it answered. The message says how."""

    def __init__(self, status: int) -> None:
        super().__init__(describe_end(status))
        self.status = status


class Child:
    """It ends, with all that it started, on `end`, on being dropped, or with this process."""

    def __init__(self, start: Callable[[socket.socket, int], Any]) -> None:
        with starting():
            group, (self._socket, theirs) = Group(), socket.socketpair()
            private.add(self._socket.fileno())
            with theirs:
                process = start(theirs, group.id)
        group.add(process.pid)
        self._reader = self._socket.makefile("rb")
        self._status: list[int] = []
        self.end = weakref.finalize(
            self, _end, os.getpid(), group, process, (self._socket, self._reader), self._status
        )

    @classmethod
    def forked(cls, answer: Callable[[Any], Any]) -> Child:
        """A copy of this process as it is now, which replies to a request with `answer(request)`."""

        def start(connection: socket.socket, group: int) -> _Fork:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of other threads
                pid = os.fork()
            with suppress(OSError):  # both sides do it, so that neither can be ahead
                os.setpgid(pid, group)
            if pid == 0:
                os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                serve(connection.detach(), answer)
            return _Fork(pid)

        _flush()
        # GNU OpenMP hangs in the fork of a thread that has used it, so a new thread then does the forking.
        maps = Path("/proc/self/maps")
        uses_openmp = maps.exists() and b"libgomp" in maps.read_bytes()
        return cls(partial(_in_new_thread, start) if uses_openmp else start)

    @classmethod
    def spawned(cls, module: str) -> Child:
        """A new interpreter that runs this module, which must `serve` the descriptor in its argument."""

        def start(connection: socket.socket, group: int) -> subprocess.Popen[bytes]:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(connection.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[connection.fileno()],
                process_group=group,
            )

        return cls(start)

    def ask(self, request: Any, timeout: float | None = None) -> Any:
        """The answer. Otherwise it ends the child, and raises `Died` or `TimeoutError`."""
        try:
            if timeout != self._socket.gettimeout():
                self._socket.settimeout(timeout)
            pickle.dump(request, _Sender(self._socket), protocol=5)
            return pickle.load(self._reader)
        except BaseException as error:
            self.end()
            gone = isinstance(error, OSError | EOFError | ValueError | pickle.UnpicklingError)
            if gone and not isinstance(error, TimeoutError):
                raise Died(self._status[0] if self._status else -signal.SIGKILL) from None
            raise


def serve(descriptor: int, answer: Callable[[Any], Any]) -> NoReturn:
    """A child's whole life."""
    global _serving
    try:
        _serving = True
        private.add(descriptor)
        os.set_inheritable(descriptor, False)
        signal.set_wakeup_fd(-1)
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, signal.SIG_DFL)
        connection = socket.socket(fileno=descriptor)
        reader, sender = connection.makefile("rb"), _Sender(connection)
        while reader.peek(1):
            reply = answer(pickle.load(reader))
            _flush()
            pickle.dump(reply, sender, protocol=5)
    except ConnectionError:
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def is_child() -> bool:
    """Whether this process is one of ours, which no user is looking into."""
    return _serving


class _Sender:
    """Lets pickle write large arrays straight from their own memory."""

    def __init__(self, connection: socket.socket) -> None:
        self.write = connection.sendall


class _Fork:
    """As much of `subprocess.Popen` as `_end` uses."""

    def __init__(self, pid: int) -> None:
        self.pid = pid

    def wait(self) -> int:
        with suppress(ChildProcessError):
            return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return -signal.SIGKILL


def _end(owner: int, group: Group, process: Any, files: tuple[Any, ...], status: list[int]) -> None:
    if os.getpid() != owner:
        return
    group.kill()
    status.append(process.wait())
    private.discard(files[0].fileno())
    for file in files:
        file.close()


def _in_new_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    """Not an executor's thread, which a fork's own children would try to join as they exit."""
    result: Future[Any] = Future()

    def run() -> None:
        try:
            result.set_result(function(*arguments))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=copy_context().run, args=[run]).start()
    return result.result()


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
