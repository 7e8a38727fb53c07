"""Newton's method, load control, arc length, time integration and eigenvalues."""
