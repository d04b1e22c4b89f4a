"""Robust filters for time series: numbers in, numbers out."""

from filters.adaptive import AdaptiveRm, AdaptiveTrmLs, TrmLs
from filters.base import Estimate, Filter, advance
from filters.critical import hypergeometric, simulated
from filters.estimators import Ogk, ogk, qn, repeated_median
from filters.registry import create, names
from filters.regression import RepeatedMedian

__all__ = [
    "AdaptiveRm",
    "AdaptiveTrmLs",
    "Estimate",
    "Filter",
    "Ogk",
    "RepeatedMedian",
    "TrmLs",
    "advance",
    "create",
    "hypergeometric",
    "names",
    "ogk",
    "qn",
    "repeated_median",
    "simulated",
]
