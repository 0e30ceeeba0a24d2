"""Saving and loading."""

from dmlcont.results.storage.files import FORMAT_VERSION, read, write

__all__ = ["FORMAT_VERSION", "read", "write"]
