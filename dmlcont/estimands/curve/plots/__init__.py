"""The figures of a curve."""
