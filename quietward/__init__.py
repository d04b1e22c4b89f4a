"""Quietward for pandas: the pipeline of the commands and the service, with DataFrames in and out."""

from importlib.util import find_spec

if find_spec("pandas") is None:
    raise ImportError("this interface needs pandas: pip install 'quietward[pandas]'")

from quietward.evaluation import Evaluation, evaluate
from quietward.recording import Result, read, run
from quietward.ward import Ward
from service.wire.errors import UsageError

__all__ = ["Evaluation", "Result", "UsageError", "Ward", "evaluate", "read", "run"]
