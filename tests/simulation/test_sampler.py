"""The sampler, as a selector of one's own sees it."""

import numpy as np
import pytest
from support import toy

import rscc


def sampler(problem=None, **options):
    problem = problem or rscc.problems.benchmark(p=3, d=1)
    return rscc.Sampler(problem, [0.5], (1,), **options)


def test_only_what_is_kept_counts():
    batch = sampler()
    block = batch.peek([2, 0], 7)
    batch.keep([3, 7])
    assert block.shape == (7, 2)
    assert batch.counts.tolist() == [7, 0, 3]
    np.testing.assert_allclose(batch.means[[2, 0]], [block[:3, 0].mean(), block[:, 1].mean()])


def test_a_peek_that_is_not_followed_by_keep_counts_whole():
    batch = sampler()
    batch.peek([1], 5)
    batch.peek([1, 2], 4)
    assert batch.counts.tolist() == [0, 9, 4]


def test_a_one_replication_simulator_is_never_called_ahead():
    assert sampler(toy()).peek([0, 1], 50).shape == (1, 2)


@pytest.mark.parametrize("counts", [[1], [6, 0], [-1, 0]])
def test_keep_refuses_what_was_not_drawn(counts):
    batch = sampler()
    with pytest.raises(rscc.InputError, match="must follow a peek"):
        batch.keep(counts)
    batch.peek([0, 1], 5)
    with pytest.raises(rscc.InputError, match="give 2 counts, each from 0 to 5"):
        batch.keep(counts)


def test_a_sampler_resumes_from_anothers_moments_and_keeps_the_cap():
    first, second = sampler(), sampler(max_replications=14)
    first.draw(4)
    second.resume(first.moments)
    assert second.means.tolist() == first.means.tolist()
    with pytest.raises(rscc.RunError, match="max_replications = 14"):
        second.draw(1)
