"""The effect of a policy that changes each row's dose: a shift, a cap or a targeted change.

`reading.py` alone knows of expressions and functions. The estimator takes new doses as arrays.
"""
