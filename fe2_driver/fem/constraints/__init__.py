"""The constraints on a model's unknowns, and the rigid motions that they leave free."""
