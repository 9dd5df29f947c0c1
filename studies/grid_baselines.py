"""Two other ways to fit a grid of numbers, for grids.toml. Both use the public interface alone."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

import rscc

BLOCK = 4  # systems that are run at each context
DEGREE = 3


@dataclass
class ListFit:
    """The adaptive fit, with every system a stranger to the others."""

    budget: int

    def fit(self, problem, *, seed):
        decisions = pd.DataFrame(list(problem.systems))
        listed = rscc.Problem(
            name=problem.name,
            systems=problem.labels,
            covariates=problem.covariates,
            simulate_batch=lambda x, systems, n, rng: problem.simulate_batch(
                x, decisions.iloc[systems], n, rng
            ),
            delta=problem.delta,
            minimize=problem.minimize,
            crn=problem.crn,
        )
        return rscc.Adaptive(budget=self.budget).fit(listed, seed=seed)


@dataclass
class RandomRuns:
    """Random systems at random contexts, and a cubic in both, fitted to differences within contexts."""

    budget: int

    def fit(self, problem, *, seed):
        rng, levels = np.random.default_rng(seed), np.array(list(problem.systems), float)
        levels = (levels - levels.mean(axis=0)) / levels.std(axis=0)
        contexts, rows, outputs = problem.covariates.sample(self.budget // BLOCK, rng), [], []
        policy = Cubic(levels, contexts.mean(axis=0), contexts.std(axis=0), BLOCK * len(contexts))
        for i, x in enumerate(contexts):
            systems = rng.choice(len(levels), BLOCK, replace=False)
            terms, found = policy.terms(x)[systems], rscc.Sampler(problem, x, (seed, i)).draw(1, systems)[0]
            rows.append(terms - terms.mean(axis=0))
            outputs.append(found - found.mean())
        policy.coefficients = np.linalg.lstsq(np.vstack(rows), np.concatenate(outputs))[0]
        return policy


@dataclass
class Cubic:
    levels: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    replications: int
    coefficients: np.ndarray | None = None

    def terms(self, x):
        """Every product of up to three inputs, with a row for each system."""
        context = np.tile([1, *(x - self.centre) / self.scale], (len(self.levels), 1))
        inputs = np.hstack([context, self.levels])
        return inputs[:, list(combinations_with_replacement(range(inputs.shape[1]), DEGREE))].prod(axis=2)

    def predict(self, points):
        return np.array([(self.terms(x) @ self.coefficients).argmax() for x in points])
