"""Pictures of results, policies and problems.

Each function draws on the matplotlib `ax` that it is given, or on a new pyplot figure of the right size, and
returns the axes. Results are a dataset, any selection from one, or the path of a store.
"""

from rscc.reporting.pictures.good import good_systems
from rscc.reporting.pictures.measures import enr, epgs, pgs_spread
from rscc.reporting.pictures.pointwise import pointwise_pgs
from rscc.reporting.pictures.regions import decision_regions
from rscc.reporting.pictures.sweeps import frontier

__all__ = ["decision_regions", "enr", "epgs", "frontier", "good_systems", "pgs_spread", "pointwise_pgs"]
