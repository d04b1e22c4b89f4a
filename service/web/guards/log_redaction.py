"""Keeping patients and tokens out of the log, where a library or an exception would put them in."""

import logging
import re
import traceback
from typing import Any

# Below a warning these log paths, headers, messages and commands.
_TALKATIVE = (
    "uvicorn.error",
    "uvicorn.access",
    "uvicorn.asgi",
    "websockets",
    "httpx",
    "httpcore",
    "httpx2",
    "httpcore2",
    "authlib",
    "redis",
)
# A token, the tail of a store's key, and an exception as asyncio quotes it.
_PRIVATE = re.compile(r"qw_[\w-]{40,}|(?<=\}:)[a-z]+:[^\s']+|(?<= exception=).*")
# Their messages speak of code. Any other may quote the data that it met.
_IMPERSONAL = (ArithmeticError, AttributeError, ImportError, IndexError, NameError, TypeError)
_MAX_CAUSES = 8


class _Record(logging.LogRecord):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if self.exc_info and self.exc_info[1]:
            # Formatters print this in place of their own traceback.
            self.exc_text = _traceback(self.exc_info[1], set())

    def getMessage(self) -> str:
        return _PRIVATE.sub("...", super().getMessage())


def protect_log() -> None:
    """For the whole process."""
    logging.setLogRecordFactory(_Record)
    for name in _TALKATIVE:
        logger = logging.getLogger(name)
        logger.setLevel(max(logger.level, logging.WARNING))


def _traceback(error: BaseException, seen: set[int]) -> str:
    seen.add(id(error))
    causes = [*getattr(error, "exceptions", ()), error.__cause__ or error.__context__]
    earlier = [_traceback(each, seen) for each in causes if each and id(each) not in seen and len(seen) < _MAX_CAUSES]
    detail = error if isinstance(error, _IMPERSONAL) else getattr(error, "strerror", None) or "(message withheld)"
    frames = "".join(traceback.format_tb(error.__traceback__))
    return "\n".join([*earlier, f"Traceback (most recent call last):\n{frames}{type(error).__name__}: {detail}"])
