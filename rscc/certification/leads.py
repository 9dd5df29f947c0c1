"""What is known of the choice's lead over each rival, at each context tested so far."""

from __future__ import annotations

import numpy as np

from rscc.certification.e_values import FRACTIONS, log_factors, log_t_e_value
from rscc.core.arrays import Flags, Floats, Integers

_SAFE = 3.0  # noise in a lead that stays above this many δ is no loss; tuned
_NEIGHBOURS = 12  # contexts whose losses count as a context's own; tuned
_LOUDER = 4  # how many times larger the losses may be where the choice is bad; tuned
_POOLED_WEIGHT = 100  # replications: the weight of all pairs' variance in one pair's; tuned

# One record for each context and system. That of the choice itself stays empty.
_RECORD = np.dtype(
    [
        ("n", float),
        ("total", float),
        ("squares", float),
        ("behind", float),  # how many leads were below −δ
        ("losses", float),  # the sum of the squared shortfalls from the typical lead
        ("worst", float),  # the largest of those squares
        ("fourths", float),  # the sum of their squares
        ("gains", float),  # the sum of the squared excesses over both the typical lead and 0
        ("t", float),  # the highest `log_t_e_value` so far
        ("bounded", float),  # the log e-value of the bounded bet
        ("log_factors", float, len(FRACTIONS)),
    ]
)


class Leads:
    """Running sums. Indexing by a field's name gives a (contexts, systems) array."""

    def __init__(self, p: int) -> None:
        self._records = np.zeros((0, p), _RECORD)
        self._choices: Integers = np.empty(0, np.intp)
        self._near = np.empty((0, 1), np.intp)

    def __getitem__(self, field: str) -> Floats:
        return self._records[field]

    @property
    def means(self) -> Floats:
        return self["total"] / np.maximum(self["n"], 1)

    @property
    def variances(self) -> Floats:
        return np.maximum(self["squares"] - self["total"] * self.means, 0) / np.maximum(self["n"] - 1, 1)

    def extend(self, points: Floats, choices: Integers) -> None:
        """Make room for these contexts, which are standardised and begin with the earlier ones."""
        from scipy.spatial import KDTree

        more = np.zeros((len(points) - len(self._records), self._records.shape[1]), _RECORD)
        self._records, self._choices = np.concatenate([self._records, more]), choices
        self._near = KDTree(points).query(points, range(1, min(_NEIGHBOURS, len(points)) + 1))[1]

    def forget(self) -> None:
        """Start every test again."""
        self._records = np.zeros_like(self._records)

    def add(self, pairs: Flags, sizes: Integers, leads: Floats, fractions: Floats | None) -> None:
        """Take in `leads`: so many for each of the marked pairs, one pair after another.

        With `fractions` they go to the bounded bet, and without to the other two tests.
        """
        records, starts = self._records[pairs], sizes.cumsum() - sizes
        typical = records["total"] / np.maximum(records["n"], 1)
        if (fresh := records["n"] == 0).any():
            typical[fresh] = np.median(leads[starts[fresh, None] + np.arange(sizes[fresh].min())], axis=1)
        losses = np.maximum(np.minimum(typical, _SAFE).repeat(sizes) - leads, 0) ** 2
        gains = np.maximum(leads - np.where(typical < _SAFE, typical.clip(0), np.inf).repeat(sizes), 0) ** 2

        records["n"] += sizes
        terms = {"total": leads, "squares": leads**2, "behind": 1.0 * (leads < -1)}
        for field, values in {**terms, "losses": losses, "fourths": losses**2, "gains": gains}.items():
            records[field] += np.add.reduceat(values, starts)
        records["worst"] = np.maximum(records["worst"], np.maximum.reduceat(losses, starts))
        if fractions is not None:
            records["bounded"] += np.add.reduceat(np.log(1 + fractions.repeat(sizes) * leads), starts)
        else:
            now = log_t_e_value(records["n"], records["total"], records["squares"])
            records["t"] = np.maximum(records["t"], now)
            records["log_factors"] += np.transpose(
                [np.add.reduceat(log_factors(leads, s), starts) for s in FRACTIONS]
            )
        self._records[pairs] = records

    def downside(self) -> Floats:
        """The mean squared loss to allow for in each pair, so that a loss seen anywhere counts everywhere.

        It is the largest of four: the pair's own; the rival's at all contexts; the choice's, against all
        rivals; and the rival's at the nearest contexts. Each pool is given its worst loss once more.
        """
        n, losses, worst = self._pooled("n", "losses", "worst")
        p, choices, extra = n.shape[1], self._choices, worst.max(axis=0)
        by_rival = (losses.sum(axis=0) + extra) / np.maximum(n.sum(axis=0), 1)
        by_choice = np.bincount(choices, losses.sum(axis=1), p) / np.maximum(
            np.bincount(choices, n.sum(axis=1), p), 1
        )
        own_n = np.maximum(self["n"], 1)
        nearby = (losses[self._near].sum(axis=1) + extra) / np.maximum(n[self._near].sum(axis=1), own_n)
        own = self["losses"] / own_n
        return np.asarray(np.maximum(np.maximum(own, nearby), np.maximum(by_rival, by_choice[choices, None])))

    def could_hide_losses(self) -> Flags:
        """Marks the pairs that have had too few replications to meet a rare loss that could take their lead.

        The losses against a rival are like one of size L every k replications, where those have the same
        second and fourth moments. They may be several times as large where the choice is bad.
        """
        n, second, fourth = (values.sum(axis=0) for values in self._pooled("n", "losses", "fourths"))
        second = np.maximum(second, 1e-100)
        size, rarity = np.sqrt(fourth / second), np.maximum(n * fourth / second**2, 1)
        return np.asarray((self["n"] < 2 * rarity) & (self.means < _LOUDER * size / rarity))

    def upside(self) -> Floats:
        """The mean squared gain against each rival. A choice that trails may be waiting for a rare one."""
        return np.asarray(self["gains"].sum(axis=0) / np.maximum(self["n"].sum(axis=0), 1))

    def pooled_variances(self) -> Floats:
        """Each pair's variance, pulled toward that of all pairs."""
        freedom = np.maximum(self["n"] - 1, 0)
        squares = self.variances * freedom
        return np.asarray(
            (squares + _POOLED_WEIGHT * squares.sum() / max(freedom.sum(), 1)) / (freedom + _POOLED_WEIGHT)
        )

    def _pooled(self, *fields: str) -> list[Floats]:
        """A choice that is plainly behind will fail by itself, so its noise is kept out of the pools."""
        return [self[field] * (self["behind"] <= self["n"] / 2) for field in fields]
