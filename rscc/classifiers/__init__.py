"""Which system wins elsewhere. A classifier is any object with `train`, or a scikit-learn classifier."""

from collections.abc import Callable

from rscc.classifiers.base import Classifier, Rule
from rscc.classifiers.gp import GP
from rscc.classifiers.knn import KNN

BUILT_IN: dict[str, Callable[..., Classifier]] = {"knn": KNN, "gp": GP}

__all__ = ["GP", "KNN", "Classifier", "Rule"]
