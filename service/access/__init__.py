"""Who may do what, and how much of it."""

from service.access.exposure import check_exposure

__all__ = ["check_exposure"]
