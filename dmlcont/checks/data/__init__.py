"""The warnings that need only the data."""

from dmlcont.checks.data.reading import checked

__all__ = ["checked"]
