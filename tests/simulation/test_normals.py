"""The generator of batch simulators gives NumPy's own numbers, whatever is asked of it."""

import pickle

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import PCG64, SFC64, Generator
from support import toy

import rscc
from rscc.simulation import normals
from rscc.simulation.normals import BlockGenerator

DRAWS = {
    "scalar": lambda rng, n: rng.standard_normal(),
    "vector": lambda rng, n: rng.standard_normal(n),
    "block": lambda rng, n: rng.standard_normal((n, np.int64(3))),
    "single precision": lambda rng, n: rng.standard_normal(n, np.float32),
    "in place": lambda rng, n: rng.standard_normal((n, 2), out=np.empty((n, 2), order="F")),
    "scaled": lambda rng, n: rng.normal(3, 0.1, n),
    "by column": lambda rng, n: rng.normal(np.arange(3), np.array([[0.0, 1, 1e308]]), size=(n, 3)),
    "by list": lambda rng, n: rng.normal([1, 2], size=[n, 2]),
    "correlated": lambda rng, n: rng.multivariate_normal([0, 1], [[1, 0.5], [0.5, 1]], n),
    "half a word": lambda rng, n: rng.integers(10, dtype=np.uint32),
    "spawned": lambda rng, n: rng.spawn(1)[0].standard_normal(n),
    "pickled": lambda rng, n: pickle.loads(pickle.dumps(rng)).standard_normal(n),
}


@pytest.fixture
def fresh_trial():
    normals._trusted_table.cache_clear()
    yield
    normals._trusted_table.cache_clear()


def test_ten_million_normals_agree_to_the_last_bit():
    ours = normals._draw(SFC64(1), 10**7, normals._table())
    assert np.array_equal(ours, Generator(SFC64(1)).standard_normal(10**7))
    assert normals._trusted_table() is not None


@given(
    seed=st.integers(0, 2**32),
    bits=st.sampled_from([SFC64, PCG64]),
    draws=st.lists(st.tuples(st.sampled_from(sorted(DRAWS)), st.sampled_from([0, 7, 450, 3000])), max_size=8),
)
def test_any_mixture_of_draws_agrees(seed, bits, draws):
    ours, numpys = BlockGenerator(bits(seed)), Generator(bits(seed))
    for name, n in [*draws, ("half a word", 1), ("scalar", 1)]:
        got, wanted = DRAWS[name](ours, n), DRAWS[name](numpys, n)
        assert type(got) is type(wanted)
        np.testing.assert_allclose(got, wanted, rtol=1e-14, atol=1e-14, strict=True)


@pytest.mark.parametrize("size", [(-100, -100), (5000.0,)])
def test_mistakes_get_numpys_own_errors(size):
    errors = []
    for kind in (BlockGenerator, Generator):
        with pytest.raises((TypeError, ValueError)) as caught:
            kind(SFC64(0)).standard_normal(size)
        errors.append(repr(caught.value))
    assert errors[0] == errors[1]


def test_a_loop_that_disagrees_with_numpy_is_not_used(monkeypatch, fresh_trial):
    wrong = normals._table()
    wrong[normals._HEIGHT] *= 0.99
    monkeypatch.setattr(normals, "_table", lambda: wrong)
    wanted = Generator(SFC64(1)).standard_normal(10**5)
    assert not np.array_equal(normals._draw(SFC64(1), 10**5, wrong), wanted)
    assert np.array_equal(BlockGenerator(SFC64(1)).standard_normal(10**5), wanted)


@pytest.mark.parametrize("crn", [False, True])
def test_a_users_batch_simulator_gets_it_and_can_hand_it_to_compiled_code(crn, monkeypatch):
    kinds, shock = set(), numba.njit(lambda rng: rng.random())

    def simulate(x, systems, n, rng):
        kinds.add(type(rng))
        return shock(rng) + systems * 0.5 + rng.standard_normal((n, len(systems)))

    def fitted():
        problem = toy(simulate=None, simulate_batch=simulate, crn=crn)
        return rscc.RSCC(design=rscc.designs.IID(3), n0=2000).fit(problem).database

    fast = fitted()
    assert BlockGenerator in kinds
    monkeypatch.setattr(rscc.simulation.sampler, "BlockGenerator", Generator)
    np.testing.assert_allclose(fast.means, fitted().means, rtol=1e-12)
