"""The finite elements of a plate: unknowns, elements, assembly, constraints and the solver."""
