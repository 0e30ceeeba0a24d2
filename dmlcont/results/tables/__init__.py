"""Estimates as summaries and frames, and for other packages' tables."""
