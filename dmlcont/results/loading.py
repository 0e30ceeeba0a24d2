"""Results from their stored numbers."""

import os

from dmlcont.inference.findings import Findings
from dmlcont.results import storage
from dmlcont.results.did import DiDResults
from dmlcont.results.fit import DMLResults
from dmlcont.results.info import FitInfo


def results_of(findings: Findings, info: FitInfo) -> DMLResults:
    """Make results of the class that suits the fit."""
    return (DMLResults if info.rollout is None else DiDResults)(findings, info)


def load(path: str | os.PathLike[str]) -> DMLResults:
    """Read results that `DMLResults.save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        The JSON file.

    Returns
    -------
    DMLResults
        With exactly the numbers that were saved. For a fit of `dml_did`, a `DiDResults`.

    Raises
    ------
    DataError
        If the file is truncated, damaged, not a saved fit, or in a newer format.
    """
    return results_of(*storage.read(path))
