"""From a formula and a frame to finite arrays."""

from dmlcont.data.build import build_design, caller_context
from dmlcont.data.build_rollout import build_rollout
from dmlcont.data.design import Design
from dmlcont.data.panel import Timing
from dmlcont.data.roles import Roles
from dmlcont.data.rollout import Rollout

__all__ = [
    "Design",
    "Roles",
    "Rollout",
    "Timing",
    "build_design",
    "build_rollout",
    "caller_context",
]
