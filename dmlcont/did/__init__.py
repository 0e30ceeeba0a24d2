"""Difference in differences with a continuous dose: all that only a rollout needs."""

from dmlcont.did.api import dml_did
from dmlcont.did.results import DiDResults

__all__ = ["DiDResults", "dml_did"]
