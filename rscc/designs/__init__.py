"""Where to simulate. A design is any object with `points(covariates, rng)`."""

from collections.abc import Callable

from rscc.designs.base import Design
from rscc.designs.fixed import Factorial, Points
from rscc.designs.kmeans import KMeans
from rscc.designs.sampled import IID, LatinHypercube, Sobol

BUILT_IN: dict[str, Callable[..., Design]] = {
    "factorial": Factorial,
    "lhs": LatinHypercube,
    "iid": IID,
    "sobol": Sobol,
    "kmeans": KMeans,
    "points": Points,
}

__all__ = ["IID", "Design", "Factorial", "KMeans", "LatinHypercube", "Points", "Sobol"]
