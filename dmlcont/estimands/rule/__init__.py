"""Who should get how much: a small tree with a dose in each leaf, and what it gains.

`tree.py` and `budget.py` choose a rule, among the doses that `positivity.py` allows. `estimand.py`
values it as a shift. `nodes.py` is the rule that a result holds.
"""
