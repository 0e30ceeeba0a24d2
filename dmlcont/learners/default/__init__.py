"""The default learner, from `auto.py` down: screening, its basis, and forward selection.

Other built-in learners borrow its least squares.
"""
