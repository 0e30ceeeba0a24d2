"""From a formula and a frame to finite arrays."""

from dmlcont.data.build import build_design, caller_context
from dmlcont.data.design import Design
from dmlcont.data.roles import Roles

__all__ = ["Design", "Roles", "build_design", "caller_context"]
