"""What counts as a change to a problem that was built in Python."""

import functools
import logging
import uuid
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import toy

import rscc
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
        lambda n: in_a_notebook("def f(x, j, rng): return open(DATA)", DATA=f"/{uuid.uuid4()}/data{n}.csv"),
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
