"""Linear engines: bases, Gram matrices, screening and stepwise least squares."""
