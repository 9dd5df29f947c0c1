"""Each allocation rule's picks, against its formula worked out one sample at a time."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from support import toy

import rscc
from rscc.procedures.adaptive import rules


class Spy:
    """Follows a rule, and notes whether its first picks in each round are the formula's."""

    def __init__(self, rule, formula):
        self.rule, self.formula, self.agreed = rule, formula, []
        self.explores = getattr(rule, "explores", False)

    def picks(self, belief, rng):
        for number, pick in enumerate(self.rule.picks(belief, rng)):
            if number < 3:
                self.agreed.append(pick == self.formula(belief))
            yield pick


def best_cell(belief, worth):
    return max(product(*map(range, belief.counts.shape)), key=lambda sample: worth(*sample))


def improvement(means, system, shift):
    z = -np.abs(means[..., system] - np.delete(means, system, axis=-1).max(axis=-1)) / np.maximum(
        shift, 1e-12
    )
    return shift * (z * stats.norm.cdf(z) + stats.norm.pdf(z))


def equal(b):
    return best_cell(b, lambda i, j: -b.counts[i, j] if b.counts[i].any() else -np.inf)


def levi(b):
    shifts = b.variances / np.sqrt(b.variances + b.noise)
    return best_cell(b, lambda i, j: b.weights[i] * improvement(b.means[i], j, shifts[i, j]))


def ikg(b):
    def worth(i, j):
        shifts = np.abs(b.covariances[j, :, i]) / np.sqrt(b.variances[i, j] + b.noise[i, j])
        return b.probe_weights @ improvement(b.probe_means, j, shifts)

    return best_cell(b, worth)


def ocba(b, means, variances, counts):
    def closeness(i, j):
        leader = means[i].argmax()
        if j == leader or np.isnan(means[i]).any():
            return -np.inf
        return -((means[i, leader] - means[i, j]) ** 2) / (variances[i, leader] + variances[i, j])

    i, rival = best_cell(b, closeness)
    leader, effort = means[i].argmax(), counts[i] / variances[i]
    return i, leader if effort[leader] < np.delete(effort, leader).sum() else rival


def c_ocba(b):
    return ocba(b, b.sample_means, b.noise / np.maximum(b.counts, 1), b.counts)


def gp_c_ocba(b):
    unit = b.sites / np.ptp(b.sites, axis=0)
    return ocba(b, b.means, b.variances, np.exp(-np.linalg.norm(unit[:, None] - unit, axis=2)) @ b.counts)


class RiskFormula:
    """Its weights are those of the round's start."""

    belief = None

    def __call__(self, b):
        if b is not self.belief:
            self.belief, self.weights = b, np.zeros(b.probe_means.shape)
            for q, (means, variances) in enumerate(zip(b.probe_means, b.probe_variances, strict=True)):
                leader = means.argmax()
                for j in np.delete(range(len(means)), leader):
                    v = variances[j] + variances[leader]
                    z = (means[leader] - means[j] + 0.5) / np.sqrt(v)
                    self.weights[q, [j, leader]] += b.probe_weights[q] * np.exp(-z * z / 2) * z / v

        def worth(i, j):
            n = max(b.counts[i, j] // 8, b.step, 2 * (b.counts[i, j] == 0))
            return (
                self.weights[:, j] @ b.covariances[j, :, i] ** 2 / (b.variances[i, j] + b.noise[i, j] / n) / n
            )

        return best_cell(b, worth)


FORMULAS = {"equal": equal, "levi": levi, "ikg": ikg, "c_ocba": c_ocba, "gp_c_ocba": gp_c_ocba}


def agreement(name, formula):
    spy = Spy(rules.BUILT_IN[name](), formula)
    noisy = toy(simulate=lambda x, j, rng: toy_means([x])[0, j] + 3 * rng.normal())
    rscc.Adaptive(budget=150, rule=spy).fit(noisy, seed=2)
    assert len(spy.agreed) >= 9
    return np.mean(spy.agreed)


toy_means = toy().mean


@pytest.mark.filterwarnings("ignore:.*the fit is weak")
@pytest.mark.parametrize("name", rules.BUILT_IN)
def test_a_rule_picks_what_its_formula_says(name):
    assert agreement(name, FORMULAS.get(name) or RiskFormula()) == 1


@pytest.mark.filterwarnings("ignore:.*the fit is weak")
def test_another_rules_formula_would_not_pass():
    assert agreement("levi", ikg) < 0.7
    assert agreement("c_ocba", gp_c_ocba) < 0.7
