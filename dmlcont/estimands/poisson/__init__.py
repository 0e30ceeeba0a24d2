"""Proportional effects: E[Y | T, X] = exp(g(T) + m(X) + fixed effects + offset)."""
