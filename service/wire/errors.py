"""Errors that are for a person to read."""


class UsageError(Exception):
    """A fault in a command's settings, files or surroundings. It is printed with no traceback."""


class Refusal(Exception):
    """A request that will not be served, with its HTTP status, the cause, and the field at fault if there is one."""

    def __init__(self, status: int, detail: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {detail}" if field else detail)
        self.status, self.detail, self.field = status, detail, field
