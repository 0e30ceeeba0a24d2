"""From influences to covariances, degrees of freedom and bands, for every estimand alike."""
