"""Every run of an adaptive fit, by site and system."""

from __future__ import annotations

import numpy as np

from rscc.classifiers.observations import Cells, eligible
from rscc.core.arrays import Floats, Integers
from rscc.policy.runs import Runs
from rscc.simulation.moments import COUNT, CUBES, MEAN, SQUARES, absorb, no_moments
from rscc.simulation.outputs import Named, joined_by_name
from rscc.simulation.pairs import Pairs
from rscc.simulation.runs import Result


class Ledger:
    """Sites are contexts. Under common random numbers, a site's r-th runs of all systems shared a stream."""

    def __init__(self, d: int, p: int, crn: bool, constraints: int) -> None:
        self.sites = np.empty((0, d))
        self.moments = np.empty((0, *no_moments(p).shape))
        self.slacks = np.empty((constraints, *self.moments.shape))  # their moments
        self._named: list[Named] = []
        self._p, self._crn = p, crn
        self._pairs: dict[int, Pairs] = {}
        self._paired: dict[int, Floats] = {}  # dropped whenever a site gets more runs
        self._rows: list[tuple[int, int, Floats, float]] = []
        self._contexts: dict[int, Floats] = {}  # of the rows that were not made at their site

    def add_sites(self, points: Floats) -> Integers:
        """Returns their numbers."""
        first, self.sites = len(self.sites), np.vstack([self.sites, points])
        blank = np.tile(no_moments(self._p), (1 + len(self.slacks), len(points), 1, 1))
        self.moments = np.concatenate([self.moments, blank[0]])
        self.slacks = np.concatenate([self.slacks, blank[1:]], axis=1)
        return np.arange(first, len(self.sites))

    def add(self, site: int, system: int, result: Result, contexts: Floats | None = None) -> None:
        """Take in the next runs of one cell. They were made at the site, or else at `contexts`."""
        block, systems = np.array(result.scores[:1]), np.array([system])
        absorb(self.moments[site], block, systems, None)
        for moments, slack in zip(self.slacks, result.scores[1:], strict=True):
            absorb(moments[site], slack[None], systems, None)
        self._named += [result.named] if result.named else []
        if self._crn:
            if site not in self._pairs:
                self._pairs[site] = Pairs(self._p)
            self._pairs[site].add(block, systems)
            self._paired.pop(site, None)
        self._rows.append((site, system, block[0], result.seconds))
        if contexts is not None:
            self._contexts[len(self._rows) - 1] = contexts

    def cells(self) -> Cells:
        moments = self.moments.copy()
        for site in self._pairs:
            if site not in self._paired:
                self._paired[site] = self._without_shared_noise(site)
            moments[site] = self._paired[site]
        feasible = eligible(self.slacks[:, :, MEAN]) if len(self.slacks) else None
        return _cells(moments)._replace(eligible=feasible)

    def slack_cells(self) -> list[Cells]:
        """Those of each constraint. Their levels matter, so no shared noise is taken out."""
        return [_cells(moments) for moments in self.slacks]

    def runs(self, minimize: bool) -> Runs:
        """All of them, in the simulator's own sign."""
        sites, systems, scores, seconds = zip(*self._rows, strict=True)
        sizes = np.array([len(block) for block in scores])
        contexts, starts = self.sites[np.repeat(sites, sizes)], sizes.cumsum() - sizes
        for row, own in self._contexts.items():
            contexts[starts[row] : starts[row] + len(own)] = own
        outputs = np.concatenate(scores) * (-1 if minimize else 1)
        return Runs(
            contexts,
            np.repeat(systems, sizes),
            outputs,
            np.repeat(seconds / sizes, sizes),
            joined_by_name(self._named) or None,
        )

    def _without_shared_noise(self, site: int) -> Floats:
        """Differences from the system with most runs, which is given half the least noise of a difference."""
        counts = self.moments[site, COUNT]
        reference = int(np.lexsort((np.nan_to_num(self.moments[site, MEAN]), counts))[-1])
        moments = self._pairs[site].differences(reference)
        moments[COUNT, reference] = 0
        n, others = moments[COUNT].copy(), moments[COUNT] > 1
        if others.any():
            variances = moments[SQUARES, others] / (n[others] - 1)
            own = variances.min() / 2
            moments[SQUARES, others] = (variances - own) * (n[others] - 1)
            moments[CUBES, others] *= (1 - own / np.maximum(variances, 1e-300)) ** 1.5  # keeps the skewness
            moments[SQUARES, reference] = own * (n.max() - 1)
        moments[COUNT, reference] = max(n.max(), 1)
        return moments


def _cells(moments: Floats) -> Cells:
    return Cells(moments[:, COUNT], moments[:, MEAN], moments[:, SQUARES], moments[:, CUBES])
