"""Who is calling, and what they may do: tokens, sessions and permissions."""

from service.access.exposure import check_exposure

__all__ = ["check_exposure"]
