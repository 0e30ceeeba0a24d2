"""From a formula and a frame to finite arrays."""

from dmlcont.data.build import build_design, caller_context
from dmlcont.data.design import Design

__all__ = ["Design", "build_design", "caller_context"]
