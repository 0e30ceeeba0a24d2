"""From a formula and a frame to finite arrays."""

from dmlcont.data.build import Reading, caller_context, read_design
from dmlcont.data.columns import label_codes
from dmlcont.data.design import Design
from dmlcont.data.functions_of import function_of
from dmlcont.data.groups import Level
from dmlcont.data.roles import Roles
from dmlcont.data.rounding import snapped
from dmlcont.data.rows import LEAST_TRAINING_ROWS, Rows, Tally
from dmlcont.data.table import Table
from dmlcont.data.values import Values
