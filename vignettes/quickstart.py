"""Estimate a dose-response curve on simulated data, and print it beside the truth."""

from dmlcont import datasets, dml

# 2,000 rows and 100 covariates, which affect both the dose t and the outcome y.
sample = datasets.simulate("paper", n=2000)
fit = dml("y ~ t | .", sample.data, grid=[-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1])
print(fit.summary())

for name, estimates, truth in [
    ("curve", fit, sample.curve(fit.grid)),
    ("slope", fit.partial_effects(), sample.slope(fit.grid)),
]:
    table = estimates.tidy()[["t", "estimate", "conf.low", "conf.high"]].assign(truth=truth)
    print(f"\nThe {name} with its 95% intervals, beside the truth:")
    print(table.round(2).to_string(index=False))
print("\nOver many samples, about one interval in twenty misses the truth.")
