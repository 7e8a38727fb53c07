"""The compiled, batched cluster solvers."""
