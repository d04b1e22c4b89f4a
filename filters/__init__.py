"""Robust filters for time series: numbers in, numbers out."""

from filters.adaptive import AdaptiveRm, AdaptiveTrmLs, TrmLs
from filters.base import Estimate, Filter, advance
from filters.critical import hypergeometric, simulated
from filters.estimators import Ogk, ogk, qn, repeated_median
from filters.registry import Description, create, describe, names
from filters.regression import RepeatedMedian
from filters.segmentation import TUNINGS, Tuning, segment
from filters.segments import Segment, Segments

__all__ = [
    "TUNINGS",
    "AdaptiveRm",
    "AdaptiveTrmLs",
    "Description",
    "Estimate",
    "Filter",
    "Ogk",
    "RepeatedMedian",
    "Segment",
    "Segments",
    "TrmLs",
    "Tuning",
    "advance",
    "create",
    "describe",
    "hypergeometric",
    "names",
    "ogk",
    "qn",
    "repeated_median",
    "segment",
    "simulated",
]
