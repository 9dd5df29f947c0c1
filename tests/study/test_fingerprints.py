"""What counts as a change to a problem that was built in Python."""

import collections
import functools
import logging
import threading
import uuid
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import toy

import rscc
from rscc.core.fingerprints import compare
from rscc.study.fingerprint import fingerprint


@dataclass
class Shop:
    price: object

    def simulate(self, x, system, rng):
        return self.price


def in_a_notebook(source, **values):
    namespace = {"__name__": "__main__", "log": logging.getLogger("model"), **values}
    exec(source, namespace)
    return toy(simulate=namespace["f"])


@pytest.mark.parametrize(
    "make",
    [
        lambda n: toy(delta=n),
        lambda n: toy(systems={"a": Shop(0), "b": Shop(n)}),
        lambda n: toy(covariates={"x": stats.gamma(n)}),
        lambda n: toy(covariates=dict.fromkeys("ab"[:: 3 - 2 * n], stats.norm())),
        lambda n: toy(covariates=rscc.Empirical([1, 2, n])),
        lambda n: toy(simulate=lambda x, j, rng: n),
        lambda n: toy(simulate=lambda x, j, rng, price=n: price),
        lambda n: toy(simulate=Shop(pd.DataFrame({"a": [n]})).simulate),
        lambda n: toy(simulate=functools.partial(Shop.simulate, Shop([*range(99), n]))),
        lambda n: in_a_notebook(f"def f(x, j, rng): log.info('hi'); return {n}"),
        lambda n: in_a_notebook(f"def f(x, j, rng): return j in {{{n}, 'a', 'b'}}"),
        lambda n: in_a_notebook("def g(): return TABLE\ndef f(x, j, rng): return g()", TABLE=np.full(9, n)),
        lambda n: in_a_notebook(
            f"import functools\n@functools.cache\ndef g(): return {n}\nf = lambda *a: g()"
        ),
        lambda n: in_a_notebook("def f(x, j, rng): return open(DATA)", DATA=f"/year{n}/data.csv"),
        lambda n: in_a_notebook(f"def f(x, j, rng): return j in {{('mon', {n}), ('tue', 0)}}"),
        lambda n: in_a_notebook(
            f"class T:\n def __getitem__(s, k): return {n}\nf = lambda x, j, r, t=T(): t[j]"
        ),
        lambda n: toy(covariates={"x": stats.poisson(n * 1e-6)}),
        lambda n: in_a_notebook(f"def f(x, j, rng): return x.size + {n}", size=uuid.uuid4().int),
        lambda n: rscc.problems.inventory(zeta=n),
        lambda n: rscc.problems.benchmark(covariates=["uniform", "normal"][n - 1]),
        lambda n: rscc.TS(design=rscc.designs.Points([[n]])),
        lambda n: (rscc.TS, rscc.TSPlus)[n - 1](design=rscc.designs.IID(4)),
        lambda n: rscc.Certified(max_replications=n),
    ],
)
def test_a_change_is_noticed_and_nothing_else_is(make):
    one, again, other = (fingerprint(make(n), {}, {}) for n in (1, 1, 2))
    assert one == again
    assert one != other


def test_use_and_a_higher_cap_are_not_changes():
    problem, procedure = rscc.problems.inventory(), rscc.RSCC(design=rscc.designs.IID(4))
    before = [fingerprint(part, {}, {}) for part in (problem, procedure)]
    procedure.fit(problem)
    raised = rscc.RSCC(design=rscc.designs.IID(4), max_replications=10**9)
    assert [fingerprint(part, {}, {}) for part in (problem, raised)] == before


Pair = collections.namedtuple("Pair", "first second")
SHARED = [0]
# Each puts a number, or else any value, somewhere inside another.
OF_NUMBERS = [
    lambda n: n,
    lambda n: 1 + n * 1e-15,
    lambda n: f"{'long text ' * 9}{n}",
    lambda n: f"/data/{n}/demand.csv",
    lambda n: {("mon", n), ("tue", 0)},
    lambda n: {("mon", n): 0},
    lambda n: frozenset([frozenset([n])]),
    lambda n: [[]] * n,
    lambda n: [[1], SHARED, [[1], SHARED][n - 1]],
    lambda n: np.append(np.zeros(5000), n),
    lambda n: np.ma.masked_equal([1, 2], n),
    lambda n: np.full((n, 2 // n), None),
    lambda n: pd.DataFrame({"a": [0.0], "b": [[1, "1"][n - 1]]}),
    lambda n: pd.Series([0], [n]),
    lambda n: pd.DataFrame({n: [0]}),
    lambda n: pd.Timestamp("2026-01-01") + pd.Timedelta(n),
    lambda n: stats.bernoulli(n * 1e-7),
    lambda n: stats.norm(1e12 + n),
    lambda n: stats.Normal(mu=n),
    lambda n: stats.rv_discrete(values=([0, 1], [1 - n * 1e-9, n * 1e-9]))(),
    lambda n: stats.rv_histogram(([1, n], [0, 1, 2])),
    lambda n: collections.defaultdict(lambda: n),
]
OF_ANYTHING = [
    lambda v: [0, v],
    lambda v: (*range(30), v),
    lambda v: {"a.b": v, "a": {"b": 0}},
    lambda v: {(1, 2): v},
    lambda v: collections.deque([v]),
    lambda v: Pair(0, v),
    lambda v: Shop(v).simulate,
    lambda v: lambda: v,
    lambda v: functools.partial(print, end=v),
    lambda v: pd.Series([0, [v]]),
    lambda v: collections.UserList([v]),
]


@pytest.mark.parametrize("inner", OF_NUMBERS)
@given(layers=st.lists(st.sampled_from(OF_ANYTHING), max_size=4))
@settings(max_examples=12)
def test_one_value_that_changes_anywhere_is_a_change(inner, layers):
    def account(n):
        held = functools.reduce(lambda value, layer: layer(value), layers, inner(n))
        return fingerprint(lambda: held, {}, {})

    assert compare(account(1), account(1))[:3] == ([], [], [])
    assert compare(account(1), account(2)).changes


def test_what_cannot_be_looked_into_is_said_to_be_so():
    held = {"days": (day for day in range(7)), "lock": threading.Lock(), "log": logging.getLogger()}
    account = fingerprint(lambda: held, {}, {})
    assert compare(account, account).unknown == ["held.days"]
