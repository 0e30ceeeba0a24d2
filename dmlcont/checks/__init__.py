"""The warnings that any call can give: those about the data, and those about the fit."""
