"""Figures. They take their fonts and colours from matplotlib's settings, and change none."""
