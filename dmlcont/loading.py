"""Results from their stored numbers."""

import os
from typing import Any

from dmlcont.results import storage
from dmlcont.results.base import KINDS


def load(path: str | os.PathLike[str]) -> Any:
    """Read results that `save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        The JSON file.

    Returns
    -------
    DMLResults
        With exactly the numbers that were saved. A result of another call has that call's class.

    Raises
    ------
    DataError
        If the file is truncated, damaged, not a saved fit, or in a newer format.
    """
    records = {name: each._records for name, each in KINDS.items()}
    kind, findings, info = storage.read(path, records)
    return KINDS[kind](findings, info)
