"""Procedures: each turns a problem into a policy."""

from collections.abc import Callable

from rscc.procedures.adaptive.procedure import Adaptive
from rscc.procedures.base import Procedure
from rscc.procedures.certified import Certified
from rscc.procedures.classification import RSCC
from rscc.procedures.two_stage import TS, TSPlus
from rscc.procedures.wto import KNNWtO

BUILT_IN: dict[str, Callable[..., Procedure]] = {
    "rscc": RSCC,
    "ts": TS,
    "ts_plus": TSPlus,
    "knn_wto": KNNWtO,
    "adaptive": Adaptive,
    "certified": Certified,
}
