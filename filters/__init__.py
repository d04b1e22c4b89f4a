"""Robust filters for time series: numbers in, numbers out."""

from filters.adaptive.critical import hypergeometric, simulated
from filters.adaptive.online import AdaptiveRm, AdaptiveTrmLs, TrmLs
from filters.base import Estimate, Filter, advance
from filters.estimators import Ogk, ogk, qn, repeated_median
from filters.family.regression import RepeatedMedian
from filters.registry import Description, create, describe, names
from filters.segmentation.segmenter import TUNINGS, Tuning, segment
from filters.segmentation.segments import Segment, Segments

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
