"""Fixed effects: their terms, their rank, and sweeping them out."""

from dmlcont.fixed_effects.sweeping import FixedEffects
from dmlcont.fixed_effects.terms import Levels
