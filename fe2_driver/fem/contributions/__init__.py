"""The parts of a model, each of which adds its forces, stiffness and mass to the equations."""
