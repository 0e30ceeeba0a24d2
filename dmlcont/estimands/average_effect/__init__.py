"""The average effect in a partially linear model, beside that of least squares."""
