"""Children that several threads start at once."""

import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rscc
from rscc.isolation.child import Child

STARTERS = {
    "a fork": lambda: Child.forked(abs).ask(-1),
    "a program": lambda: rscc.Program(["echo", "1"])([], 0, np.random.default_rng(0)),
}


@pytest.mark.parametrize("held_up", [1, 2])
@pytest.mark.parametrize("start", STARTERS.values(), ids=STARTERS)
def test_a_fork_does_not_hold_up_a_process_that_another_thread_is_starting(monkeypatch, start, held_up):
    """`Popen` waits for a pipe to close, which a fork made halfway through it would keep open."""
    halfway, forked, execute, started = threading.Event(), threading.Event(), subprocess._fork_exec, []

    def slowly(*arguments):
        if threading.current_thread() is not threading.main_thread():
            started.append(arguments)
            if len(started) == held_up:
                halfway.set()
                forked.wait(0.5)
        return execute(*arguments)

    monkeypatch.setattr(subprocess, "_fork_exec", slowly)
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(lambda: [start(), start()])
        assert halfway.wait(30)
        child = Child.forked(abs)
        forked.set()
        try:
            assert answer.result(30) == [1, 1]
        finally:
            child.end()


def test_a_fork_can_start_children_of_its_own():
    def answer(_):
        with ThreadPoolExecutor(1) as pool:  # the thread that forked could take the lock again anyway
            return (
                pool.submit(lambda: Child.forked(lambda _: os.getppid()).ask(None, 30)).result()
                == os.getpid()
            )

    assert Child.forked(answer).ask(None, 30)
