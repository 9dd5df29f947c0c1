"""KN as a user would write it from docs/extending.md. The benchmarks time it too."""

import numba
import numpy as np


class OwnKN:
    def select(self, sampler, *, delta, alpha, n0):
        p = sampler.p
        h2 = (n0 - 1) * ((2 * alpha / (p - 1)) ** (-2 / (n0 - 1)) - 1)
        first = sampler.draw(n0)
        reach, sums = reaches(first, h2 / (2 * delta)), first.sum(axis=0)
        alive, _, most = screen(np.zeros((p, 1)).T, n0 - 1, delta, reach, sums, np.arange(p))
        r = n0
        while len(alive) > 1:
            block = sampler.peek(alive, most)
            alive, used, most = screen(block, r, delta, reach, sums, alive)
            sampler.keep(used)
            r += len(block)
        return alive[0]


@numba.njit
def reaches(first, factor):
    n, p = first.shape
    reach = np.zeros((p, p))
    for i in range(p):
        for k in range(i):
            reach[i, k] = reach[k, i] = factor * (first[:, i] - first[:, k]).var() * n / (n - 1)
    return reach


@numba.njit
def screen(block, r, delta, reach, sums, systems):
    """The survivors, the rows used of each column, and the most stages to peek at next."""
    used, left = np.zeros(len(systems), np.intp), np.arange(len(systems))
    for row in range(len(block)):
        closing = (r + row + 1) * delta / 2
        for i in left:
            sums[systems[i]] += block[row, i]
            used[i] += 1
        beaten, still_open = 0, False
        for i in left:
            for k in left:
                width = max(0.0, reach[systems[i], systems[k]] - closing)
                beaten |= (sums[systems[k]] - sums[systems[i]] > width) << i
                still_open |= width > 0
        if beaten:
            left = left[(beaten >> left) & 1 == 0]
            still_open = reach[systems[left]][:, systems[left]].max() > closing
        if not still_open:
            return systems[left[sums[systems[left]].argmax()] :][:1], used, 0
    alive = systems[left]
    return alive, used, int((reach[alive[0]][alive].max() - closing) * 2 / delta + 1)
