"""The dose-response curve and its slope, by each method that `dml` can name.

The kernel score and the paper's bias correction are `KernelScore`, in `kernel_score.py`. The
default bias correction is another: `LocalPolynomial`, in `local.py`.
"""
