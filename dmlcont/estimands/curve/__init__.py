"""The dose-response curve and its slope, by each method that `dml` can name."""
