"""From a formula and a frame to finite arrays, and the doses at which to estimate."""

from dmlcont.design.build import build_design, caller_context
from dmlcont.design.design import Design
from dmlcont.design.grid import make_grid
from dmlcont.design.options import whole_number

__all__ = ["Design", "build_design", "caller_context", "make_grid", "whole_number"]
