"""From a formula and a frame to finite arrays."""

from dmlcont.data.build import Reading, caller_context, read_design
from dmlcont.data.design import Design
from dmlcont.data.roles import Roles

__all__ = ["Design", "Reading", "Roles", "caller_context", "read_design"]
