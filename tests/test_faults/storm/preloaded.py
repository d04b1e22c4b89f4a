"""What every replica would spend its first seconds on. The process that forks them does it once."""

from service import settings
from service.engine.core import compile_kernels
from service.process import server  # noqa: F401

compile_kernels(settings.load().site)
