"""From a long panel to the comparisons of a rollout, and the Design of its treated units."""
