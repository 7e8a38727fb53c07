"""The cell as a 3-D solid, periodic in its plane and free on both faces."""
